"""One server on loopback that plays an OAuth issuer, AWS's sources of credentials and Google's
metadata service. It also judges their tokens for a broker."""

import base64
import json
import secrets
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from email.message import Message
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from botocore.auth import SigV4QueryAuth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from .cluster import Cluster
from .server import Exchange, MockServer

LIFE_SECONDS = 10
REGION = "eu-west-1"
ROLE = "arn:aws:iam::123456789012:role/chh"
ACCOUNT = "chh@project.example"
_GOOGLE_PATH = "/computeMetadata/v1/instance/service-accounts/default"
_OAUTHBEARER = "org.apache.kafka.common.security.oauthbearer"


def _encode(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def _decode(text: str) -> str:
    return base64.urlsafe_b64decode(text + "==").decode()


class Issuer(MockServer):
    def __init__(self) -> None:
        # The client secret, the web identity token and the container's token alike.
        self.secret = f"s3cret+/{secrets.token_hex(8)}"
        self.is_down = False
        self.failed_requests = 0
        # The secret part of each token or credential that was given out.
        self.issued: list[str] = []
        # The SASL extensions that the broker has seen.
        self.extensions: set[str] = set()
        self._expiries: dict[str, float] = {}
        self._aws: dict[str, Credentials] = {}
        self._key = rsa.generate_private_key(65537, 2048)
        super().__init__()

    def cluster(self, folder: Path) -> Cluster:
        """Its listener OAUTH has Kafka's own validator of JWTs, and CLOUD asks this server.
        Both make a client log in again every five seconds."""
        modulus = self._key.public_key().public_numbers().n.to_bytes(256)
        key = {"kty": "RSA", "alg": "RS256", "kid": "only", "e": "AQAB", "n": _encode(modulus)}
        keys = folder / "jwks.json"
        keys.write_text(json.dumps({"keys": [key]}))
        module = f'{_OAUTHBEARER}.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="b"'
        properties: dict[str, object] = {
            "sasl.enabled.mechanisms": "OAUTHBEARER",
            "connections.max.reauth.ms": 5000,
            "sasl.oauthbearer.jwks.endpoint.url": keys.as_uri(),
            "sasl.oauthbearer.expected.audience": "kafka",
            "sasl.oauthbearer.expected.issuer": self.url,
            "sasl.oauthbearer.clock.skew.seconds": 0,
        }
        for listener, validator in [
            ("oauth", f"{_OAUTHBEARER}.OAuthBearerValidatorCallbackHandler"),
            ("cloud", "DelegatingValidator"),
        ]:
            prefix = f"listener.name.{listener}.oauthbearer.sasl"
            properties[f"{prefix}.jaas.config"] = f'{module} url="{self.url}";'
            properties[f"{prefix}.server.callback.handler.class"] = validator
        return Cluster(
            folder,
            properties=properties,
            sasl_listeners=["OAUTH", "CLOUD"],
            java_options=[f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys.as_uri()}"],
            plugins=True,
        )

    def jwt(self, life: int = LIFE_SECONDS, audience: str = "kafka") -> str:
        now = int(time.time())
        claims = {"iss": self.url, "aud": audience, "sub": "chh", "iat": now, "exp": now + life}
        parts = [{"alg": "RS256", "kid": "only"}, {**claims, "jti": secrets.token_hex(4)}]
        signed = ".".join(_encode(json.dumps(part).encode()) for part in parts)
        signature = _encode(self._key.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA256()))
        self.issued.append(signature)
        self._expiries[f"{signed}.{signature}"] = now + life
        return f"{signed}.{signature}"

    def aws_credentials(self, life: int = LIFE_SECONDS) -> dict[str, str]:
        key_id = f"ASIA{secrets.token_hex(8).upper()}"
        secret, token = (f"{secrets.token_urlsafe()}+/=" for _ in range(2))
        self.issued += [secret, token]
        self._aws[key_id] = Credentials(key_id, secret, token)
        expiry = self._expiries[key_id] = int(time.time()) + life
        return {
            "AccessKeyId": key_id,
            "SecretAccessKey": secret,
            "Token": token,
            "Expiration": datetime.fromtimestamp(expiry, UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        }

    def handle(self, exchange: Exchange) -> None:
        status, body = self._answer(exchange.path, exchange.headers, exchange.body().decode())
        exchange.reply(status, (body if isinstance(body, str) else json.dumps(body)).encode())

    def _answer(self, path: str, headers: Message, body: str) -> tuple[int, object]:
        if path == "/validate":
            return 200, str(int(self._expiry(body) * 1000))
        if path == "/extension":
            self.extensions.add(body)
            return 200, ""
        if self.is_down:
            self.failed_requests += 1
            return 503, "Not now"
        form, authorization = dict(parse_qsl(body)), headers["Authorization"]
        basic = f"Basic {base64.b64encode(f'chh:{self.secret}'.encode()).decode()}"
        if path == "/token" and authorization == basic:
            assert form["grant_type"] == "client_credentials"
            token = self.jwt(audience=form.get("audience", "kafka"))
            return 200, {"access_token": token, "expires_in": LIFE_SECONDS - 1}
        if path == "/sts" and (form["WebIdentityToken"], form["RoleArn"]) == (self.secret, ROLE):
            fields = self.aws_credentials()
            fields["SessionToken"] = fields.pop("Token")
            elements = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
            return 200, f"<Response><Credentials>{elements}</Credentials></Response>"
        if path == "/container" and authorization == self.secret:
            return 200, self.aws_credentials()
        if path == f"{_GOOGLE_PATH}/email" and headers["Metadata-Flavor"] == "Google":
            return 200, ACCOUNT
        if path == f"{_GOOGLE_PATH}/token" and headers["Metadata-Flavor"] == "Google":
            self.issued.append(token := f"ya29.{secrets.token_urlsafe()}")
            self._expiries[token] = time.time() + LIFE_SECONDS
            return 200, {"access_token": token, "expires_in": LIFE_SECONDS - 1}
        # A careless service repeats what it was sent.
        sent = form.get("client_secret") or form.get("WebIdentityToken") or authorization
        return 401, {"error": "invalid_client", "error_description": f"unknown secret {sent}"}

    def _expiry(self, token: str) -> float:
        """When a valid token expires, and 0 for any other."""
        if token in self._expiries:
            return self._expiries[token]
        if "." not in token:
            return self._aws_expiry(_decode(token))
        header, claims, access = map(_decode, token.split("."))
        is_google = json.loads(header) == {"typ": "JWT", "alg": "GOOG_OAUTH2_TOKEN"}
        has_claims = {"sub": ACCOUNT, "scope": "kafka"}.items() <= json.loads(claims).items()
        return self._expiries.get(access, 0) if is_google and has_claims else 0

    def _aws_expiry(self, url: str) -> float:
        """Signs the request again, with AWS's own library."""
        query = dict(parse_qsl(urlsplit(url).query))
        signature, _ = query.pop("X-Amz-Signature"), query.pop("User-Agent")
        credentials = self._aws[query["X-Amz-Credential"].split("/")[0]]
        expected: Mapping[str, str] = {
            "Action": "kafka-cluster:Connect",
            "X-Amz-Security-Token": credentials.token,
        }
        request = AWSRequest("GET", f"https://kafka.{REGION}.amazonaws.com/")
        request.params, request.context["timestamp"] = query, query["X-Amz-Date"]
        signer = SigV4QueryAuth(credentials, "kafka-cluster", REGION)
        text = signer.string_to_sign(request, signer.canonical_request(request))
        is_valid = (
            signer.signature(text, request) == signature and expected.items() <= query.items()
        )
        return self._expiries[credentials.access_key] if is_valid else 0
