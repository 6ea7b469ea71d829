"""TLS, SASL and ACLs, against a real broker with a listener for each. Its plain listener may do anything."""

import asyncio
import json
import re
import shutil
import subprocess
from types import SimpleNamespace

import confluent_kafka.admin as librdkafka
import pytest
from click.testing import CliRunner

from stream_app.cli.main import sojourn
from stream_app.records.errors import InputError
from stream_app.records.fixes import Flush, Upload
from stream_app.runtimes.kafka.admin.roles import acls_by_role
from stream_app.runtimes.kafka.admin.topics import Topics
from stream_app.runtimes.kafka.client.connection import Connection, Login
from stream_app.runtimes.kafka.client.oauth import TokenSource
from tests.support import street
from tests.support.broker import LocalBroker, free_port
from tests.support.serving import command, eventually
from tests.support.site import Site, until
from tests.support.token_server import CLIENT_ID, SECRET, token_server

pytestmark = [pytest.mark.kafka, pytest.mark.xdist_group("secured-broker")]

PASSWORD = "only-for-this-test"
ROLES = [*acls_by_role(Topics()), "blind"]


def make_certificate(folder, name):
    key, certificate = folder / f"{name}.key", folder / f"{name}.crt"
    subject = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "1", *subject]
    subprocess.run([*request, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    (folder / f"{name}.pem").write_text(key.read_text() + certificate.read_text())


def add_scram_user(address):
    admin = librdkafka.AdminClient({"bootstrap.servers": address})
    for mechanism in (librdkafka.ScramMechanism.SCRAM_SHA_256, librdkafka.ScramMechanism.SCRAM_SHA_512):
        how = librdkafka.ScramCredentialInfo(mechanism, 4096)
        change = librdkafka.UserScramCredentialUpsertion("sojourn", how, PASSWORD.encode())
        admin.alter_user_scram_credentials([change])["sojourn"].result()


async def allow(address, acls):
    """`acls` is as `topics plan --json` prints it. Each role is a user."""
    operations = {name.replace("_", ""): it for name, it in librdkafka.AclOperation.__members__.items()}
    allowed, literal = librdkafka.AclPermissionType.ALLOW, librdkafka.ResourcePatternType.LITERAL
    bindings = [
        librdkafka.AclBinding(kind.upper(), name, literal, f"User:{role}", "*", operations[operation.upper()], allowed)
        for role in acls
        for operation, kind, name in (acl.values() for acl in acls[role])
    ]
    admin = librdkafka.AdminClient({"bootstrap.servers": address})
    for created in admin.create_acls(bindings).values():
        created.result()
    everything = librdkafka.AclBindingFilter("ANY", None, "ANY", None, None, "ANY", "ANY")
    await until(lambda: set(bindings) <= set(admin.describe_acls(everything).result()), "the ACLs")


@pytest.fixture(scope="module")
def secured(can_start_kafka, tmp_path_factory):
    if not shutil.which("openssl"):
        pytest.skip("the certificates are made with openssl")
    folder = tmp_path_factory.mktemp("secured")
    for name in ("broker", "client"):
        make_certificate(folder, name)
    listeners = {name: f"127.0.0.1:{free_port()}" for name in ("SSL", "SASL_SSL", "SASL_PLAINTEXT")}
    modules = "org.apache.kafka.common.security"
    users = " ".join(f'user_{name}="{PASSWORD}"' for name in ("sojourn", *ROLES))
    logins = {
        "plain": f"{modules}.plain.PlainLoginModule required {users};",
        "oauthbearer": f'{modules}.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker" '
        'unsecuredValidatorRequiredScope="kafka";',
        "scram-sha-256": f"{modules}.scram.ScramLoginModule required;",
        "scram-sha-512": f"{modules}.scram.ScramLoginModule required;",
    }
    settings = [
        *(f"listeners={name}://{address}" for name, address in listeners.items()),
        *(f"ssl.{kind}store.type=PEM" for kind in ("key", "trust")),
        f"ssl.keystore.location={folder}/broker.pem",
        f"ssl.truststore.location={folder}/client.crt",
        "listener.name.ssl.ssl.client.auth=required",
        "sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
        "listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms=3600000",  # a connection ends with its token
        "authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users=User:ANONYMOUS;User:sojourn;User:CN=client",
        *(
            f"listener.name.{listener}.{mechanism}.sasl.jaas.config={login}"
            for listener in ("sasl_ssl", "sasl_plaintext")
            for mechanism, login in logins.items()
        ),
    ]
    broker = LocalBroker(folder / "kafka", settings)
    broker.start()
    try:
        add_scram_user(broker.address)
        (folder / "password").write_text(PASSWORD + "\r\n")
        yield SimpleNamespace(address=broker.address, folder=folder, **listeners)
    finally:
        broker.kill()


def login(secured, mechanism, user="sojourn"):
    password_file = secured.folder / "password"
    return ["--sasl-mechanism", mechanism, "--sasl-username", user, "--sasl-password-file", password_file]


async def run_here(*arguments):
    """A command in this process, which saves starting one."""
    return await asyncio.to_thread(CliRunner().invoke, sojourn, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(autouse=True)
def logs_as_they_are(monkeypatch):
    monkeypatch.setattr("stream_app.runtimes.logs.configure_logs", lambda: None)


async def test_workers_run_over_mutual_tls_and_over_scram_with_tls(secured, tmp_path):
    site, trust = Site(secured.address, tmp_path), ["--tls-ca", secured.folder / "broker.crt"]
    identity = ["--tls-cert", secured.folder / "client.crt", "--tls-key", secured.folder / "client.key"]
    scram = {"SOJOURN_SASL_MECHANISM": "SCRAM-SHA-512", "SOJOURN_SASL_USERNAME": "sojourn"}
    fixes = [(1773480660.0 + 60 * minute, 40.7, -73.9, 5.0) for minute in range(60)]
    try:
        site.launch("tracker", "--broker", secured.SSL, *trust, *identity)
        environment = {**scram, "SOJOURN_SASL_PASSWORD": PASSWORD}
        solver = site.launch("solver", "--broker", secured.SASL_SSL, *trust, "--verbose", environment=environment)
        await site.cluster.prepare()
        messages = [("ana", message.encode()) for message in (Upload("ana", fixes), Flush("ana"))]
        await site.send(site.topics.track_points, messages)
        await site.drained()

        readers = [
            ["--broker", secured.SASL_SSL, *trust, *login(secured, "plain")],
            ["--broker", secured.SASL_PLAINTEXT, *login(secured, "SCRAM-SHA-256")],
        ]
        for tailed in await asyncio.gather(*(site.run("tail", "--no-follow", *flags) for flags in readers)):
            assert tailed.stdout.count('"visit_id"') == 1, tailed.stderr
        assert PASSWORD not in solver.log
    finally:
        site.close()


async def test_wrong_settings_are_named_and_not_waited_on(secured, tmp_path):
    site, trust = Site(secured.address, tmp_path), ["--tls-ca", secured.folder / "broker.crt"]
    wrong = ["--sasl-username", "sojourn", "--sasl-password", "mistyped"]
    cases = [
        (["--broker", secured.SASL_SSL, *trust, "--sasl-mechanism", "PLAIN", *wrong], "refused the SASL login"),
        (["--broker", secured.SASL_PLAINTEXT, "--sasl-mechanism", "SCRAM-SHA-512", *wrong], "refused the SASL login"),
        (["--broker", secured.SSL, "--tls"], "is not trusted"),
        (["--broker", secured.SSL, *trust], "do --tls and --sasl-mechanism match"),
        (["--broker", secured.SASL_SSL], "do --tls and --sasl-mechanism match"),
        (["--broker", secured.SASL_PLAINTEXT], "do --tls and --sasl-mechanism match"),
    ]
    try:
        worker = site.launch("tracker", *cases[0][0])
        for flags, message in cases:
            result = await run_here("lag", *flags)
            assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
            assert "mistyped" not in result.stderr and "Traceback" not in result.stderr
        assert await worker.exit_code() == 2
    finally:
        site.close()


async def test_oauth_tokens_are_fetched_renewed_and_their_refusal_is_named(secured, tmp_path):
    site, trust = Site(secured.address, tmp_path, partitions=1), ["--tls-ca", secured.folder / "broker.crt"]
    async with token_server(secured.folder / "broker.pem", life_s=3) as server:
        oauth = ["--broker", secured.SASL_SSL, *trust, "--sasl-mechanism", "OAUTHBEARER", "--sasl-scope", "kafka"]
        oauth += ["--sasl-token-url", server.url, "--sasl-username", CLIENT_ID, "--sasl-password", SECRET]
        try:
            server.is_down = True
            tracker = site.launch("tracker", *oauth, "--verbose")
            await tracker.says("Waiting for the Kafka broker .* the token server answers 503")
            server.is_down = False
            await site.until(tracker.is_ready, "the tracker to log in")
            issued = len(server.tokens)
            await site.until(lambda: len(server.tokens) > issued + 1, "its first tokens to expire")
            await site.send(site.topics.track_points, [("ana", Upload("ana", street.morning()).encode())])
            await site.drained(["tracker"])
            assert not [secret for secret in (SECRET, *server.tokens) if secret in tracker.log]
        finally:
            site.close()

        server.life_s = 600
        for flags, message in (
            (["--sasl-password", "mistyped"], "the token server answers 401 invalid_client"),
            (["--sasl-scope", "mail"], "does not accept the token: insufficient_scope"),
            (["--tls-ca", secured.folder / "client.crt", "--broker", secured.SASL_SSL], "is not trusted"),
        ):
            result = await run_here("lag", *oauth, *flags)
            assert (result.exit_code, message in result.stderr, "mistyped" in result.stderr) == (2, True, False), (
                message
            )
        untrusting = TokenSource(server.url, CLIENT_ID, SECRET)
        with pytest.raises(InputError, match="the token server's certificate is not trusted"):
            await Connection(secured.SASL_PLAINTEXT, None, Login("OAUTHBEARER", "", "", untrusting)).problem()


async def test_every_role_works_with_exactly_the_acls_of_the_plan(secured, tmp_path):
    def as_(role):
        return [*site.flags, "--broker", secured.SASL_PLAINTEXT, *login(secured, "PLAIN", role)]

    async def run(name, *arguments, role=None):
        result = await run_here(name, *arguments, *as_(role or name))
        assert result.exit_code == (2 if role else 0), result.stderr
        return result.output

    site = Site(secured.address, tmp_path, partitions=2)
    topics, foreign = site.topics, ["--traccar-topic", site.topics.prefix + "positions"]
    plan = json.loads((await run_here("topics", "plan", "--json", "--partitions", 2, *site.flags, *foreign)).stdout)
    blind = [acl for acl in plan["acls"]["solver"] if acl["operation"] != "DescribeConfigs"]
    await allow(secured.address, plan["acls"] | {"blind": blind})
    assert "may not create it" in await run("tail", role="tail")
    for topic in plan["topics"]:
        await site.create(topic["name"], topic["partitions"], settings=topic["settings"] | {"min.insync.replicas": "1"})
    await site.create(foreign[1])
    rows = (f"{time_s},{lat},{lon}\n" for time_s, lat, lon, _ in street.morning())
    (tmp_path / "ana.csv").write_text("time,lat,lon\nsoon,1,2\n" + "".join(rows))
    try:
        workers = site.launch("tracker", *as_("tracker"), *foreign), site.launch("solver", *as_("solver"))
        async with command("serve", *as_("gateway"), "--data-dir", tmp_path / "gateway") as server:
            await site.send(foreign[1], [(None, {})])
            for name, *arguments in (
                ("replay", tmp_path / "ana.csv"),
                ("import", tmp_path / "ana.csv", "--user", "ben"),
            ):
                assert (done := await site.run(name, *arguments, *as_(name))).returncode == 0, done.stderr
            await server.send("chloe", street.morning(), flush=True)
            await server.feedback("chloe", "reprocess")
            await site.drained()
            await eventually(lambda: server.visits("chloe"), lambda visits: len(visits) == 3)
            assert len((await server.ok("GET", "/page/status"))["stages"]) == 3
            async with server.http.get("/v1/users/ana/export") as reply:
                assert reply.status == 200 and b"fixes.csv" in await reply.read()

            assert "Reprocessed 3 users" in await run("reprocess", "--all")
            assert "Exported 3 users" in await run("export", "-o", tmp_path / "all.zip")
            assert (await run("tail", "--no-follow")).count('"visit_id"') == 9
            assert foreign[1] in await run("lag")
            assert f"may not use {topics.visits}" in await run("tail", "--no-follow", role="replay")
            assert "`sojourn topics plan`" in await run("reprocess", "--all", role="export")
            assert not re.findall(".*(?:WARNING|ERROR).*", "".join(it.log for it in workers) + await server.log())
        assert [await worker.metric("sojourn_changelog_unchecked") for worker in workers] == [0, 0]

        unsure = site.launch("solver", *as_("blind"), name="blind")
        await unsure.says(f"may not read the settings of {topics.changelog('solver')}")
        assert await unsure.metric("sojourn_changelog_unchecked") == 1
    finally:
        site.close()
