"""Certificates, users and listeners of a secured test broker. All are made up on the spot."""

import secrets
from pathlib import Path

import trustme
from cryptography.hazmat.primitives import serialization


class Security:
    """Every listener but the plain one and TLS names its user, who then needs ACLs."""

    LISTENERS = {
        "TLS": "SSL",
        "MTLS": "SSL",
        "SASL": "SASL_PLAINTEXT",
        "SASLTLS": "SASL_SSL",
    }
    MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
    USER = "chh"

    def __init__(self, folder: Path) -> None:
        self.password = f"secret{secrets.token_hex(8)}"
        authority, stranger = trustme.CA(), trustme.CA()
        self.ca_file = folder / "ca.pem"
        self.stranger_ca_file = folder / "stranger-ca.pem"
        authority.cert_pem.write_to_path(str(self.ca_file))
        stranger.cert_pem.write_to_path(str(self.stranger_ca_file))
        # Each of these holds a key and its certificate.
        self.broker_file = _issue(authority, "127.0.0.1", folder / "broker.pem")
        self.client_file = _issue(authority, self.USER, folder / "client.pem")
        self.stranger_file = _issue(stranger, self.USER, folder / "stranger.pem")

    def format_arguments(self) -> list[str]:
        user = f"[name={self.USER},password={self.password}]"
        return [f"--add-scram={mechanism}={user}" for mechanism in self.MECHANISMS[1:]]

    def broker_properties(self) -> dict[str, object]:
        properties: dict[str, object] = {
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self.broker_file,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.ca_file,
            "ssl.principal.mapping.rules": "RULE:^.*CN=([a-z]+).*$/$1/",
            "listener.name.mtls.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": ",".join(self.MECHANISMS),
        }
        package = "org.apache.kafka.common.security"
        plain = f'{package}.plain.PlainLoginModule required user_{self.USER}="{self.password}";'
        scram = f"{package}.scram.ScramLoginModule required;"
        for listener in ("sasl", "sasltls"):
            for mechanism in self.MECHANISMS:
                key = f"listener.name.{listener}.{mechanism.lower()}.sasl.jaas.config"
                properties[key] = plain if mechanism == "PLAIN" else scram
        return properties


def _issue(authority: trustme.CA, name: str, path: Path) -> Path:
    issued = authority.issue_cert(name, common_name=name)
    # Kafka reads only PKCS #8 keys.
    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    path.write_bytes(key + b"".join(pem.bytes() for pem in issued.cert_chain_pems))
    return path
