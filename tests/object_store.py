"""An S3 server on a local address, and the environment that points a client at it and at nothing else."""

import json
import secrets
import socket
import subprocess
import time
from contextlib import contextmanager

from mpcsim.backends.ray_start import reachable

SECRET = "dummy-secret-that-no-output-may-hold"


def environment(endpoint):
    return {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ENDPOINT_URL_S3": endpoint,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }


@contextmanager
def moto_server(host="127.0.0.1", port=0):
    import logging

    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer(host, port, verbose=False)
    server.start()
    try:
        yield f"http://{host}:{server.get_host_and_port()[1]}"
    finally:
        server.stop()


def _free_ports(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [each.getsockname()[1] for each in sockets]
    for each in sockets:
        each.close()
    return ports


@contextmanager
def seaweed_server(program, folder):
    """Run SeaweedFS, which unlike moto is a production store, and checks the signature of every request."""
    credentials = [{"accessKey": "dummy", "secretKey": SECRET}]
    identity = {"name": "test", "credentials": credentials, "actions": ["Admin", "Read", "Write", "List"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    names = [f"{service}.port{kind}" for service in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")]
    ports = dict(zip(names, _free_ports(len(names)), strict=True))
    flags = ["-ip=127.0.0.1", "-ip.bind=127.0.0.1", f"-dir={folder}", "-s3", f"-s3.config={folder / 's3.json'}"]
    flags += ["-master.telemetry=false", "-master.volumeSizeLimitMB=16", "-volume.max=200", "-s3.port.iceberg=0"]
    flags += [f"-{name}={port}" for name, port in ports.items()]
    log = folder / "log"
    with log.open("w") as file, subprocess.Popen([program, "server", *flags], cwd=folder, stderr=file) as server:
        try:
            deadline = time.monotonic() + 60
            while not reachable(f"127.0.0.1:{ports['s3.port']}"):
                assert server.poll() is None and time.monotonic() < deadline, log.read_text()[-2000:]
                time.sleep(0.2)
            yield f"http://127.0.0.1:{ports['s3.port']}"
        finally:
            server.kill()


def new_bucket(endpoint):
    """The environment must be set already."""
    from pyarrow import fs

    name = f"test-{secrets.token_hex(4)}"
    fs.S3FileSystem(endpoint_override=endpoint, region="us-east-1", allow_bucket_creation=True).create_dir(name)
    return f"s3://{name}"
