# Who may queue what. The queue server needs this file; here every user may queue everything.
user_groups:
  root:
    allowed_plans: [null]
    allowed_devices: [null]
  primary:
    allowed_plans: [":.*"]
    allowed_devices: [":?.*"]
