"""Which Redis is reached, and whether its certificate is checked."""

import shutil
import subprocess
from contextlib import closing

import kombu.pools
import pytest
import redis

from hourahead.app.jobs.celery import CeleryBroker
from hourahead.app.settings import Settings, read_settings
from hourahead.solver.errors import InputError
from tests.faults.backends import Redis, free_port
from tests.support import unavailable

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """On `tls_port` it shows a certificate for 127.0.0.1, which is its own authority."""
    if not shutil.which("openssl"):
        unavailable("openssl is not installed")
    folder, port = tmp_path_factory.mktemp("tls"), free_port()
    certificate, key = str(folder / "our ca.pem"), str(folder / "key.pem")
    request = "openssl req -x509 -nodes -newkey rsa:2048 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    files = ["--tls-cert-file", certificate, "--tls-key-file", key]
    with closing(Redis("--tls-port", str(port), "--tls-auth-clients", "no", *files)) as server:
        server.tls_port, server.certificate = port, certificate
        server.ensure()
        yield server


def delivers(server, **settings):
    kombu.pools.reset()  # they last as long as the process, and tell no two TLS settings apart
    with closing(CeleryBroker(Settings(**settings))) as broker, redis.Redis.from_url(server.url) as client:
        client.flushall()
        broker.send("job", "study")
        assert client.llen("hourahead:study") == broker.is_up()
        return broker.is_up()


def test_rediss_checks_the_certificate_and_its_name(server, caplog):
    url, authority = f"rediss://127.0.0.1:{server.tls_port}/0", server.certificate
    assert not delivers(server, broker_url=url)
    assert "certificate verify failed" in caplog.text
    assert delivers(server, broker_url=url, broker_ca_file=authority)
    assert not delivers(server, broker_url=url.replace("127.0.0.1", "localhost"), broker_ca_file=authority)
    assert delivers(server, broker_url=f"{url}?ssl_cert_reqs=none")


@pytest.mark.parametrize(
    ("name", "value"), [("BROKER_URL", "rediss://127.0.0.1?ssl_cert_reqs=yes"), ("BROKER_CA_FILE", "no.pem")]
)
def test_a_mistyped_check_is_refused(monkeypatch, name, value):
    monkeypatch.setenv(f"HOURAHEAD_{name}", value)
    with pytest.raises(InputError, match=name):
        read_settings()


@pytest.mark.parametrize("name", ["CELERY_BROKER_URL", "CELERY_BROKER_WRITE_URL", "CELERY_RESULT_BACKEND"])
def test_another_programs_celery_settings_are_ignored(server, monkeypatch, name):
    monkeypatch.setenv(name, server.url.removesuffix("0") + "1")
    assert delivers(server, broker_url=server.url)
