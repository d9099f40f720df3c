"""MIT's key distribution centre on loopback, with a realm of its own."""

import os
import subprocess
from pathlib import Path
from typing import Self

from .cluster import Cluster
from .process import Process, free_port, wait_for
from .tools import tool

REALM = "CHH.TEST"
TICKET_SECONDS = 20


class Kdc:
    def __init__(self, folder: Path) -> None:
        self.folder, port = folder, free_port()
        self.config = folder / "krb5.conf"
        self._log = folder / "kdc.log"
        self.config.write_text(f"""
[libdefaults]
default_realm = {REALM}
dns_lookup_kdc = false
dns_lookup_realm = false
dns_canonicalize_hostname = false
qualify_shortname = ""
rdns = false
clockskew = 3
udp_preference_limit = 1
[realms]
{REALM} = {{
  kdc = 127.0.0.1:{port}
}}
""")
        (folder / "kdc.conf").write_text(f"""
[realms]
{REALM} = {{
  kdc_listen = 127.0.0.1:{port}
  kdc_tcp_listen = 127.0.0.1:{port}
  database_name = {folder}/principals
  key_stash_file = {folder}/stash
  max_life = {TICKET_SECONDS}s
}}
[logging]
kdc = FILE:{self._log}
""")
        self._env = {
            "PATH": f"{tool('kdc')}:{os.environ['PATH']}",
            "KRB5_CONFIG": str(self.config),
            "KRB5_KDC_PROFILE": str(folder / "kdc.conf"),
        }
        self._run("kdb5_util", "create", "-s", "-P", "made-up")
        self._process = Process(["krb5kdc", "-n"], folder / "kdc.out", self._env)
        wait_for(lambda: self._log.exists() and "commencing" in self._log.read_text(), "the KDC")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()

    def keytab(self, principal: str) -> Path:
        """Makes the principal. Asking again gives it new keys, which outdates the earlier file."""
        path = self.folder / f"{len(list(self.folder.glob('*.keytab')))}.keytab"
        self._run("kadmin.local", "-q", f"addprinc -randkey {principal}")
        self._run("kadmin.local", "-q", f"ktadd -k {path} {principal}")
        return path

    def login_times(self, principal: str) -> list[int]:
        lines = self._log.read_text().splitlines()
        issued = (line for line in lines if "AS_REQ" in line and f", {principal}@" in line)
        return [int(x.split("authtime ")[1].split(",")[0]) for x in issued if "ISSUE" in x]

    def cluster(self) -> Cluster:
        """It has the listener KERBEROS, which makes a client log in again every five seconds."""
        principal = "kafka/127.0.0.1"
        jaas = (
            "com.sun.security.auth.module.Krb5LoginModule required useKeyTab=true storeKey=true "
            f'isInitiator=false keyTab="{self.keytab(principal)}" principal="{principal}@{REALM}";'
        )
        properties = {
            "sasl.enabled.mechanisms": "GSSAPI",
            "sasl.kerberos.service.name": "kafka",
            "connections.max.reauth.ms": 5000,
            "listener.name.kerberos.gssapi.sasl.jaas.config": jaas,
        }
        return Cluster(
            self.folder / "kafka",
            properties=properties,
            sasl_listeners=["KERBEROS"],
            java_options=[f"-Djava.security.krb5.conf={self.config}"],
        )

    def _run(self, *command: str) -> None:
        subprocess.run(command, env=self._env, check=True, capture_output=True)
