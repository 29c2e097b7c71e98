"""An instrument that answers with fixed bytes."""

from bluesky_tomo.sim.wire import Wire


class Script(Wire):
    """Keeps all that it hears, and answers some of it."""

    def __init__(self, answers):
        super().__init__()
        self.answers, self.heard = answers, b""
        self.start()

    def tick(self):
        self.heard += self.received
        for request, answer in self.answers.items():
            if self.received.endswith(request):
                self.send(answer.pop(0) if isinstance(answer, list) else answer)
        self.received = b""
        return False
