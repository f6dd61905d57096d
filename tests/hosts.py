"""`python -m hosts N COMMAND...` runs a command on the first of N hosts, each a network namespace with a Ray node.

The hosts share one bridge that has no way out, and all ends with the command. It needs root, `unshare` and `ip`.
The head is guarded, and its address is in `RAY_ADDRESS`. `link(host, "down")` cuts a host off.
"""

import os
import secrets
import subprocess
import sys
import tempfile
from pathlib import Path

ISOLATED = "unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"
PROGRAMS = Path(sys.executable).parent


def sh(script):
    subprocess.run(["sh", "-ec", script], check=True)


def link(host, state):
    sh(f"ip link set wire{host} {state}")


def available():
    try:
        probe = "ip link add hub type bridge && ip link add wire0 type veth peer name wire1"
        return subprocess.run([*ISOLATED, "sh", "-c", probe], capture_output=True).returncode == 0
    except OSError:
        return False


def main(count, command):
    from mpcsim.backends.ray_start import guard

    os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex(32), RAY_ADDRESS="192.0.2.1:6379")
    os.environ["PATH"] = f"{PROGRAMS}{os.pathsep}{os.environ['PATH']}"
    sh("mount -t tmpfs none /run; ip link set lo up; ip link add hub type bridge")
    sh("ip address add 192.0.2.1/24 dev hub; ip link set hub address 02:00:00:00:00:01 up")
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as scratch, guard(Path(scratch)):
        os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "1"  # the hosts' own addresses, in place of loopback
        start = f"ray start --num-cpus 1 --object-store-memory 300000000 >>{scratch}/log --node-ip-address 192.0.2."
        sh(
            f"{start}1 --head --port 6379 --temp-dir {scratch}/ray --include-dashboard "
            f"{bool(os.environ.get('HOSTS_JOBS'))}"
        )
        for host in range(1, count):
            sh(f"ip netns add host{host}; ip link add wire{host} master hub up type veth peer eth0 netns host{host}")
            inside = f"ip link set lo up; ip address add 192.0.2.{host + 1}/24 dev eth0; ip link set eth0 up"
            own = f"mount -t tmpfs none {scratch}/ray"
            sh(f"ip netns exec host{host} sh -ec '{inside}; {own}; {start}{host + 1} --address $RAY_ADDRESS'")
        status = subprocess.call(command)
    return status


if __name__ == "__main__":
    if os.getpid() != 1:
        os.execvp(ISOLATED[0], [*ISOLATED, sys.executable, __file__, *sys.argv[1:]])
    sys.exit(main(int(sys.argv[1]), sys.argv[2:]))
