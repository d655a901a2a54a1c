"""The Dockerfile, docker-compose.yml and the script that makes its secrets, as files."""

import json
import re
import ssl
import stat
from pathlib import Path

import pytest

from feedermarket.api.methods import SERVICES, Addresses
from feedermarket_cli.main import cli
from feedermarket_services.gateway.settings import GatewaySettings
from tests.support.compose import ROOT, Checkout, instructions

# No flag takes these.
OUTSIDE_KEYS = ("FEEDERMARKET_PURCHASE_TOKEN", "FEEDERMARKET_PJM_KEY", "FEEDERMARKET_ENTSOE_KEY")


@pytest.fixture
def checkout(tmp_path):
    return Checkout(tmp_path)


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    checkout = Checkout(tmp_path_factory.mktemp("checkout"))
    assert checkout.generate_secrets("market.example", "192.0.2.7", "2001:db8::7").returncode == 0
    return checkout


@pytest.fixture(scope="module")
def config(prepared):
    return prepared.config()


def contents(checkout):
    files = [checkout.folder / ".env", *checkout.secrets.iterdir()]
    return {path.name: path.read_text() for path in files}


def secrets_of(checkout):
    return re.findall(r"\b[0-9a-f]{64}\b", "".join(contents(checkout).values()))


def shake_hands(checkout, host):
    """A TLS handshake in memory, between the certificate's holder and a client calling `host`."""
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(checkout.secrets / "server.crt", checkout.secrets / "server.key")
    client = ssl.create_default_context(cafile=checkout.secrets / "ca.crt")
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    caller = client.wrap_bio(back, there, server_hostname=host)
    for end in (caller, server.wrap_bio(there, back, server_side=True)):
        with pytest.raises(ssl.SSLWantReadError):
            end.do_handshake()
    caller.do_handshake()


def test_compose_accepts_the_file_without_a_warning(prepared):
    outcome = prepared.compose("config", "-q")
    assert (outcome.returncode, outcome.stderr) == (0, "")


def test_no_secret_has_a_default(checkout):
    outcome = checkout.compose("config", "-q")
    assert outcome.returncode != 0
    for variable in ("POSTGRES_PASSWORD", "REDIS_PASSWORD"):
        assert f"{variable} is missing a value: run scripts/generate_secrets.sh" in outcome.stderr


def test_only_the_services_and_the_gateway_are_published_and_on_their_default_addresses(config):
    published = {
        name: [f"{port['host_ip']}:{port['published']}" for port in container["ports"]]
        for name, container in config["services"].items()
        if "ports" in container
    }
    assert published.pop("gateway") == [GatewaySettings().listen]
    assert published == {name: [Addresses().of(name)] for name in SERVICES}
    for name in ("redis", "postgres", "worker"):
        [network] = config["services"][name]["networks"]
        assert config["networks"][network]["internal"]


def test_workers_can_be_scaled_and_hold_no_secret_but_the_brokers(prepared, config):
    worker = config["services"]["worker"]
    assert not {"container_name", "ports", "secrets", "volumes"} & set(worker)
    held = [secret for secret in secrets_of(prepared) if secret in json.dumps(worker)]
    assert held == [config["services"]["redis"]["environment"]["REDISCLI_AUTH"]]


def test_the_gateway_holds_no_token_or_password(prepared, config):
    gateway = config["services"]["gateway"]
    assert list(gateway["networks"]) == ["default"]
    assert not any(word in json.dumps(gateway) for word in (".token", *secrets_of(prepared)))


def test_the_exchange_folder_is_open_to_the_container_and_closed_to_other_users(prepared, config):
    clearing = config["services"]["clearing"]
    [mount] = clearing["volumes"]
    assert mount["target"] == clearing["environment"]["FEEDERMARKET_EXCHANGE"]
    folders = Path(mount["source"]), Path(mount["source"]).parent
    assert [stat.S_IMODE(folder.stat().st_mode) for folder in folders] == [0o777, 0o700]


def test_the_records_are_on_a_named_volume(config):
    postgres = config["services"]["postgres"]
    # From PostgreSQL 18 on, the image keeps its data below this folder and not in its `data`.
    assert postgres["image"] == "postgres:18"
    [volume] = postgres["volumes"]
    assert volume["target"] == "/var/lib/postgresql"
    assert volume["source"] in config["volumes"]


def test_the_image_does_not_run_as_root():
    assert int(instructions("USER")[-1].partition(":")[0]) > 0


@pytest.mark.parametrize("command", ["serve", "gateway", "worker"])
def test_the_guide_has_every_setting_and_the_file_uses_no_other(config, command):
    guide = (ROOT / "docs/guides/operator-guide.md").read_text(encoding="utf-8")
    table = guide.partition(f"### `{command}`")[2].partition("\n#")[0]
    flags = {one.envvar: one.opts[0] for one in cli.get_command(None, command).params if one.envvar}
    assert dict(re.findall(r"^\| `(\w+)` \| `([-\w]+)`", table, re.MULTILINE)) == flags
    containers = [one for one in config["services"].values() if one["command"][0] == command]
    used = {name for one in containers for name in one["environment"]}
    assert set() < used <= set(flags) | set(OUTSIDE_KEYS)


def test_settings_in_the_env_file_are_kept_and_reach_the_containers(checkout):
    keys = "".join(f"{name}=a-key\n" for name in OUTSIDE_KEYS)
    (checkout.folder / ".env").write_text(
        f"{keys}PUBLISH_ON=192.0.2.7\nFEEDERMARKET_LOG_LEVEL=debug"
    )
    assert checkout.generate_secrets().returncode == 0
    containers = checkout.config()["services"]
    assert [name for name, one in containers.items() if "a-key" in json.dumps(one)] == ["clearing"]
    assert {containers["clearing"]["environment"][name] for name in OUTSIDE_KEYS} == {"a-key"}
    bids = containers["bids"]
    assert bids["ports"][0]["host_ip"] == "192.0.2.7"
    assert bids["environment"]["FEEDERMARKET_LOG_LEVEL"] == "debug"


def test_secrets_are_all_different_and_private(prepared, checkout, config):
    said = checkout.generate_secrets()
    assert len({*secrets_of(prepared), *secrets_of(checkout)}) == 2 * 4
    assert not any(secret in said.stdout + said.stderr for secret in secrets_of(checkout))
    assert stat.S_IMODE((checkout.folder / ".env").stat().st_mode) == 0o600
    assert stat.S_IMODE(checkout.secrets.stat().st_mode) == 0o700
    # The containers' user is not the files' owner.
    assert all(
        (checkout.secrets / name).stat().st_mode & stat.S_IROTH for name in config["secrets"]
    )
    assert {"/.env", "/secrets/"} <= set((ROOT / ".gitignore").read_text().split())


def test_only_a_missing_secret_is_made_again(checkout):
    checkout.generate_secrets()
    before = contents(checkout)
    (checkout.secrets / "service.token").unlink()
    assert checkout.generate_secrets().returncode == 0
    assert "delete it" in checkout.generate_secrets("other.example").stderr
    after = contents(checkout)
    assert [name for name in before if before[name] != after[name]] == ["service.token"]


def test_the_certificate_names_every_host_that_is_called(prepared):
    for host in (*SERVICES, "localhost", "127.0.0.1", "market.example", "192.0.2.7", "2001:db8::7"):
        shake_hands(prepared, host)
    with pytest.raises(ssl.SSLCertVerificationError):
        shake_hands(prepared, "other.example")


@pytest.mark.parametrize("host", ["", "--help", "two words", "a,b", "market:443", "192.0.2.7:443"])
def test_what_is_no_host_name_is_refused(checkout, host):
    outcome = checkout.generate_secrets(host)
    assert outcome.returncode == 2
    assert "give host names or IP addresses" in outcome.stderr
    assert not checkout.secrets.exists()
