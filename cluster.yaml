# Ray's cluster launcher, for hosts that you reach by SSH. docs/cluster.md has the steps.
# Change the addresses, the user and the key, then run `ray up cluster.yaml` from this folder.
cluster_name: mpcsim

provider:
  type: local
  head_ip: 192.0.2.10
  worker_ips: [192.0.2.11, 192.0.2.12]

auth:
  ssh_user: ubuntu
  ssh_private_key: ~/.ssh/id_ed25519  # copied to the head, which starts the workers with it

file_mounts:
  ~/mpcsim: .  # this checkout; a wheel in its dist/ folder is installed in place of the source
  ~/.ray/auth_token: ~/.ray/auth_token
rsync_exclude: ["**/.git", "**/.venv", "**/__pycache__", "run", "run-*"]

setup_commands:
  - python3 -m venv ~/mpcsim-env
  - ~/mpcsim-env/bin/pip install --quiet "$(ls -t ~/mpcsim/dist/mpcsim-*.whl 2>/dev/null | head -n 1 | grep . || echo ~/mpcsim)"
  - ~/mpcsim-env/bin/pip install --quiet --force-reinstall --no-deps "$(ls -t ~/mpcsim/dist/mpcsim-*.whl 2>/dev/null | head -n 1 | grep . || echo ~/mpcsim)"
  - chmod 600 ~/.ray/auth_token
  - grep -qs mpcsim-env ~/.bashrc || echo 'export PATH=~/mpcsim-env/bin:$PATH RAY_AUTH_MODE=token' >> ~/.bashrc

head_start_ray_commands:
  - ~/mpcsim-env/bin/ray stop
  - RAY_AUTH_MODE=token ~/mpcsim-env/bin/ray start --head --port=6379 --include-dashboard=false --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ~/mpcsim-env/bin/ray stop
  - RAY_AUTH_MODE=token ~/mpcsim-env/bin/ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
