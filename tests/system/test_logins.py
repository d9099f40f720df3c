"""Logins with short-lived tokens and tickets, on real brokers. Every source of credentials is a
mock on loopback, which the environment or the configuration names."""

import threading
import time

import pytest
from harness import Kafka, tool
from harness.chart import Release
from harness.examples import Example
from harness.install import helm_test, install, values_for
from harness.issuer import LIFE_SECONDS, REGION, ROLE, Issuer
from harness.kerberos import TICKET_SECONDS, Kdc
from harness.registry import Registry
from test_registry import views

# They share one broker and its issuer, so they go to one xdist worker.
pytestmark = pytest.mark.xdist_group("logins")

NO_TLS = {"security.protocol": "SASL_PLAINTEXT"}


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    with Issuer() as issuer, issuer.cluster(tmp_path_factory.mktemp("logins")) as cluster:
        yield issuer, cluster


@pytest.fixture
def issuer(servers):
    issuer, _ = servers
    issuer.is_down, issuer.issued, issuer.extensions = False, [], set()
    return issuer


@pytest.fixture
def guarded(servers, issuer, pipeline_on):
    """The test itself reads and writes through the plain listener."""
    pipeline = pipeline_on(Kafka(servers[1].bootstrap))
    yield pipeline
    for replica in pipeline.replicas:
        assert_no_secrets(replica.log(), issuer)


@pytest.fixture
def log_in(servers, issuer, guarded):
    """Configures a source of tokens, and gives the environment that it needs."""
    done = threading.Event()
    secret_file, token_file = guarded.folder / "secret", guarded.folder / "token"
    secret_file.write_text(f"{issuer.secret}\n")

    def write_token():
        (guarded.folder / "new").write_text(issuer.jwt())
        (guarded.folder / "new").replace(token_file)

    def keep_file_fresh():
        while not done.wait(LIFE_SECONDS / 4):
            write_token()

    def configure(source):
        listener, login, env = "CLOUD", {"method": "aws-msk-iam", "region": REGION}, {}
        if source.startswith("oauth"):
            login = {"method": "oauth", "token_url": f"{issuer.url}/token", "client_id": "chh"}
            login["client_secret_file"] = secret_file
            if source == "oauth":
                listener = "OAUTH"
            else:
                login["extensions"] = ["logicalCluster=lkc-1", "identityPoolId=pool-2"]
        elif source == "token file":
            listener, login = "OAUTH", {"method": "token-file", "token_file": token_file}
            write_token()
            threading.Thread(target=keep_file_fresh, daemon=True).start()
        elif source == "aws keys":
            keys = issuer.aws_credentials(life=3600)
            env["AWS_ACCESS_KEY_ID"], env["AWS_SESSION_TOKEN"] = keys["AccessKeyId"], keys["Token"]
            env["AWS_SECRET_ACCESS_KEY"] = keys["SecretAccessKey"]
        elif source == "aws web identity":
            env = {"AWS_WEB_IDENTITY_TOKEN_FILE": str(secret_file), "AWS_ROLE_ARN": ROLE}
            env["AWS_ENDPOINT_URL_STS"] = f"{issuer.url}/sts"
        elif source == "aws container":
            env["AWS_CONTAINER_CREDENTIALS_FULL_URI"] = f"{issuer.url}/container"
            env["AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"] = str(secret_file)
        else:
            assert source == "google"
            login, env = {"method": "google"}, {"GCE_METADATA_HOST": issuer.address}
        brokers = servers[1].address(listener)
        guarded.configure(kafka={"brokers": brokers, "login": login, "properties": NO_TLS})
        return env

    yield configure
    done.set()


def assert_no_secrets(text, issuer):
    assert not any(secret in text for secret in ["s3cret", "wrong-guess", *issuer.issued])


def outlive_a_token():
    """Nothing may renew a login but chh itself, so the passing of time is the fault under test."""
    time.sleep(LIFE_SECONDS + 1)


@pytest.mark.parametrize(
    "source", ["oauth", "token file", "aws web identity", "aws container", "google"]
)
def test_a_worker_and_a_spare_outlive_their_first_token(guarded, log_in, source):
    env = log_in(source)
    guarded.create_input(partitions=1)
    replicas = [guarded.start(env), guarded.start(env)]
    guarded.send_flows(1000)
    guarded.catch_up()
    guarded.wait_until_balanced(*replicas)
    outlive_a_token()
    guarded.send_flows(1000)
    guarded.catch_up()
    [spare] = (replica for replica in replicas if not replica.metric("chh_assigned_partitions"))
    replicas[replicas[0] is spare].stop()
    guarded.send_flows(1000)
    guarded.verify()
    guarded.wait_for(lambda: spare.samples("chh_report_complete"), "a report read back")


@pytest.mark.parametrize("source", ["oauth with extensions", "aws keys"])
def test_every_command_logs_in(guarded, log_in, issuer, source):
    env = log_in(source)
    guarded.create_input()
    guarded.send_flows(1000)
    replica = guarded.start(env)
    guarded.verify()
    replica.stop()
    for command in [
        ["check"],
        ["state", "show"],
        ["watch", "--from-beginning", "--count", "1"],
        ["generate", "flows", "--count", "10", "--topic", guarded.topic],
        ["state", "reset", "--yes"],
    ]:
        done = guarded.command(*command, env=env)
        assert done.returncode == 0, done.stderr
        assert_no_secrets(done.stdout + done.stderr, issuer)
    assert guarded.state() == {}
    if source.startswith("oauth"):
        assert issuer.extensions == {"logicalCluster=lkc-1", "identityPoolId=pool-2"}


def test_an_outage_of_the_issuer_is_named_and_waited_out(guarded, log_in, issuer):
    log_in("oauth")
    guarded.add_windows()
    guarded.create_input()
    issuer.is_down, issuer.failed_requests = True, 0
    replica = guarded.start()
    guarded.wait_for(lambda: issuer.failed_requests >= 2, "a second request for a first token")
    issuer.is_down = False
    with guarded.load():
        guarded.wait_for_progress()
        issuer.is_down = True
        replica.wait_for_log("cannot renew the login")
        outlive_a_token()
        assert replica.get("/healthz")[0] == 200
        issuer.is_down = False
        replica.wait_for_log("the login is renewed")
        guarded.wait_for_progress()
    guarded.verify()


@pytest.mark.parametrize(
    ("source", "mistake", "words"),
    [
        ("oauth", "secret", "401 Unauthorized: invalid_client"),
        ("aws web identity", "secret", "AWS_ROLE_ARN"),
        ("aws container", "secret", "IAM role"),
        ("oauth", "outage", "answered 503"),
        ("google", "outage", "metadata service"),
        ("oauth", "audience", "the broker refused the login"),
        ("aws keys", "region", "the broker refused the login"),
    ],
)
def test_a_failed_login_says_so(guarded, log_in, issuer, source, mistake, words):
    env = log_in(source)
    if mistake == "secret":
        (guarded.folder / "secret").write_text("wrong-guess")
    issuer.is_down = mistake == "outage"
    login = {"audience": {"audience": "billing"}, "region": {"region": "us-east-2"}}
    guarded.configure(kafka={"connect_timeout": "3s", "login": login.get(mistake, {})})
    replica = guarded.start(env)
    assert replica.wait_for_exit() == 1
    check = guarded.command("check", env=env)
    assert check.returncode == 1
    for message in replica.last_words(), check.stdout + check.stderr:
        assert words in message and "no answer" not in message
        assert_no_secrets(message, issuer)


def test_the_registry_takes_kafkas_token(servers, guarded, issuer):
    token_file = guarded.folder / "token"
    token_file.write_text(issuer.jwt(life=3600))
    with Registry() as registry:
        example = Example(guarded, "registry-avro")
        make = views(example, registry)
        example.play(make, 300)
        registry.authorization = f"Bearer {token_file.read_text()}"
        env = {
            "CHH_KAFKA__LOGIN__METHOD": "token-file",
            "CHH_KAFKA__LOGIN__TOKEN_FILE": str(token_file),
            "CHH_KAFKA__PROPERTIES__SECURITY_PROTOCOL": "SASL_PLAINTEXT",
            "CHH_INPUT__REGISTRY__URL": registry.url,
            "CHH_INPUT__REGISTRY__USE_KAFKA_LOGIN": "true",
        }
        example.start(env, brokers=servers[1].address("OAUTH"))
        example.verify(make)


def run_chart(pipeline, values, secrets, binary=None):
    release = Release(values)
    pipeline.create_input()
    pipeline.send_flows(1000)
    pods = install(pipeline, release, secrets, binary)
    status, log = helm_test(pipeline, release, secrets, binary)
    assert status == 0, log
    pipeline.verify()
    return pods


@pytest.mark.parametrize("method", ["oauth", "token-file"])
def test_the_charts_pods_log_in(servers, guarded, issuer, method):
    login = {"method": method, "extensions": ["logicalCluster=lkc-1"]}
    if method == "oauth":
        client = {"tokenUrl": f"{issuer.url}/token", "clientId": "chh", "existingSecret": "client"}
        login["oauth"] = client
    else:
        login["tokenFile"] = {"audience": "kafka"}
    secrets = {
        "client": {"client-secret": issuer.secret.encode()},
        "service account": {"kafka": issuer.jwt(life=3600).encode()},
    }
    values = values_for(guarded, servers[1].address("CLOUD"), login=login)
    values["config"]["kafka"]["properties"] = NO_TLS
    run_chart(guarded, values, secrets)
    assert issuer.extensions == {"logicalCluster=lkc-1"}


def test_kerberos_in_a_build_without_it_names_the_feature(pipeline):
    pipeline.set_properties({**NO_TLS, "sasl.mechanism": "GSSAPI"})
    assert "--features kerberos" in pipeline.refusal(2)


@pytest.mark.slow
def test_the_charts_pods_log_in_with_kerberos_and_renew_their_tickets(pipeline_on, tmp_path):
    binary = tool("kerberos")
    with Kdc(tmp_path) as kdc, kdc.cluster() as cluster:
        pipeline = pipeline_on(Kafka(cluster.bootstrap))
        login = {"method": "kerberos", "kerberos": {"existingSecret": "kerberos"}}
        values = values_for(pipeline, cluster.address("KERBEROS"), login=login)
        files = {"krb5.conf": kdc.config.read_bytes(), "keytab": kdc.keytab("chh").read_bytes()}
        outdated, files["keytab"] = dict(files), kdc.keytab("chh").read_bytes()
        pods = run_chart(pipeline, values, {"kerberos": files}, binary)

        expired = max(kdc.login_times("chh")) + TICKET_SECONDS
        pipeline.wait_for(lambda: max(kdc.login_times("chh")) > expired, "new tickets")
        pods[0].stop()
        pipeline.send_flows(1000)
        pipeline.verify()

        status, log = helm_test(pipeline, Release(values), {"kerberos": outdated}, binary)
        assert status == 1 and "the Kerberos login failed" in log
