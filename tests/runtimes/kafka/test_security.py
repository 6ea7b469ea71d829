"""TLS and SASL, against a real broker with a listener for each."""

import asyncio
import os
import shutil
import subprocess
from types import SimpleNamespace

import pytest

from stream_app.records.fixes import Flush, Upload
from tests.support.broker import LOCAL_KAFKA, LocalBroker, free_port
from tests.support.site import Site

pytestmark = [pytest.mark.kafka, pytest.mark.xdist_group("secured-broker")]

PASSWORD = "only-for-this-test"


def make_certificate(folder, name):
    key, certificate = folder / f"{name}.key", folder / f"{name}.crt"
    subject = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "1", *subject]
    subprocess.run([*request, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    (folder / f"{name}.pem").write_text(key.read_text() + certificate.read_text())


def add_scram_user(address):
    jars = subprocess.run([LOCAL_KAFKA, "--fetch"], check=True, capture_output=True, text=True).stdout.strip()
    java = f"{os.environ['JAVA_HOME']}/bin/java" if os.environ.get("JAVA_HOME") else "java"
    for mechanism in ("SCRAM-SHA-256", "SCRAM-SHA-512"):
        change = ["--alter", "--user", "sojourn", "--add-config", f"{mechanism}=[password={PASSWORD}]"]
        tool = [java, "-XX:TieredStopAtLevel=1", "-cp", f"{jars}/*", "org.apache.kafka.tools.ConfigCommand"]
        subprocess.run([*tool, "--bootstrap-server", address, *change], check=True, capture_output=True)


@pytest.fixture(scope="module")
def secured(can_start_kafka, tmp_path_factory):
    if not shutil.which("openssl"):
        pytest.skip("the certificates are made with openssl")
    folder = tmp_path_factory.mktemp("secured")
    for name in ("broker", "client"):
        make_certificate(folder, name)
    listeners = {name: f"127.0.0.1:{free_port()}" for name in ("SSL", "SASL_SSL", "SASL_PLAINTEXT")}
    modules = "org.apache.kafka.common.security"
    logins = {
        "plain": f'{modules}.plain.PlainLoginModule required user_sojourn="{PASSWORD}";',
        "scram-sha-256": f"{modules}.scram.ScramLoginModule required;",
        "scram-sha-512": f"{modules}.scram.ScramLoginModule required;",
    }
    settings = [
        *(f"listeners={name}://{address}" for name, address in listeners.items()),
        *(f"ssl.{kind}store.type=PEM" for kind in ("key", "trust")),
        f"ssl.keystore.location={folder}/broker.pem",
        f"ssl.truststore.location={folder}/client.crt",
        "listener.name.ssl.ssl.client.auth=required",
        "sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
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


def login(secured, mechanism):
    password_file = secured.folder / "password"
    return ["--sasl-mechanism", mechanism, "--sasl-username", "sojourn", "--sasl-password-file", password_file]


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
            result = await site.run("lag", *flags)
            assert (result.returncode, message in result.stderr) == (2, True), result.stderr
            assert "mistyped" not in result.stderr and "Traceback" not in result.stderr
        assert await worker.exit_code() == 2
    finally:
        site.close()
