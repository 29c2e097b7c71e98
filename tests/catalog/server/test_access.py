"""Against a real Tiled with accounts, and a policy of access tags."""

import asyncio

import pytest
from tiled.access_control.access_tags import AccessTagsCompiler
from tiled.client import Context
from tiled.client.context import password_grant
from tiled.server.connection_pool import close_database_connection_pool
from tiled.server.settings import DatabaseSettings

from bluesky_tomo import InputError, TomographyCallback, analyze, open_catalog
from bluesky_tomo.batch import reanalyze
from bluesky_tomo.worker.service import Worker

from support.servers import TiledServer, tiled_account
from support.stored import insert, small_scan

pytestmark = pytest.mark.services

READ = ["read:data", "read:metadata"]
WRITE = [*READ, "write:data", "write:metadata", "create:node", "delete:revision"]
USERS = ("beamline", "member", "stranger")
CONFIG = f"""
authentication:
  providers:
    - provider: local
      authenticator: tiled.authenticators:DictionaryAuthenticator
      args: {{users_to_passwords: {dict.fromkeys(USERS, "simulated")}}}
database: {{uri: "sqlite:///accounts.db", init_if_not_exists: true}}
access_control:
  access_policy: tiled.access_control.access_policies:TagBasedAccessPolicy
  args:
    provider: local
    scopes: {WRITE}
    access_tags_parser: tiled.access_control.access_tags:AccessTagsParser
trees:
  - path: /
    tree: catalog
    args:
      uri: catalog.db
      init_if_not_exists: true
      writable_storage: [data, "sqlite:///tables.sqlite"]
      top_level_access_tags: [everybody]
"""
TAGS = {
    "tags": {
        "everybody": {"users": [{"name": name, "scopes": WRITE} for name in USERS]},
        "pass-1234": {
            "users": [{"name": "beamline", "scopes": WRITE}, {"name": "member", "scopes": READ}]
        },
        "user:member": {"users": [{"name": "member", "scopes": WRITE}]},
    },
    "tag_owners": {"pass-1234": {"users": [{"name": "beamline"}]}},
}


async def define_tags(folder):
    settings = DatabaseSettings(uri=f"sqlite:///{(folder / 'catalog.db').as_posix()}")
    compiler = AccessTagsCompiler(set(WRITE), TAGS, settings, group_parser=lambda name: [])
    compiler.load_tag_config()
    await compiler.compile()
    await close_database_connection_pool(settings)


def key_of(url, name):
    with Context.from_any_uri(url)[0] as context:
        context.api_key = None
        (provider,) = context.server_info.authentication.providers
        endpoint = provider.links["auth_endpoint"]
        tokens = password_grant(context.http_client, endpoint, "local", name, "simulated")
        context.configure_auth(tokens, remember_me=False)
        return context.create_api_key()["secret"]


def test_a_result_is_for_those_who_may_read_its_scan(tmp_path, monkeypatch, caplog):
    def opened_by(name):
        return open_catalog(f"{server.url}?api_key={keys[name]}")

    with tiled_account(tmp_path), TiledServer(tmp_path, CONFIG) as server:
        server.wait_until_ready()
        asyncio.run(define_tags(tmp_path))
        with monkeypatch.context() as patch:
            patch.delenv("TILED_API_KEY")
            keys = {name: key_of(server.url, name) for name in USERS}
        access = {"tiled_access_tags": ["pass-1234"], "data_session": "pass-1234"}
        live, missed = small_scan(1, **access), small_scan(2, **access)

        with opened_by("beamline") as db:
            first, second = insert(db, live), insert(db, missed)
            tomo = TomographyCallback(db, errors="none", out=None)
            for name, document in live:
                tomo(name, document)
            Worker(db, lambda result: None, errors="none").catch_up()
            reanalyze(db, [second], progress=False, method="linear", errors="none")
            db.store(analyze(db.counts(first), method="linear", errors="none"))

        with opened_by("member") as db:
            results = db.results(first) + db.results(second)
            assert [each.method for each in results] == ["mle", "linear"] * 2
            assert {db[each.uid].start["data_session"] for each in results} == {"pass-1234"}
            assert not caplog.text
            own = db.store(analyze(db.counts(first), errors="none"))
            assert db.result(first).uid == own.uid
            assert "may not use the access tags pass-1234, so only you" in caplog.text

        with opened_by("stranger") as db:
            assert len(db.v2) == 0
            with pytest.raises(InputError, match="has no run"):
                db.result(results[0].uid)
