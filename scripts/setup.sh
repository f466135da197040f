# shellcheck shell=bash
# Sourced by the other scripts. Each function installs only what is missing.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
mkdir -p "${CARGO_TARGET_DIR:=$root/target}"
CARGO_TARGET_DIR=$(cd "$CARGO_TARGET_DIR" && pwd)
export CARGO_TARGET_DIR
PATH="$PATH:${CARGO_HOME:-$HOME/.cargo}/bin"

has() {
  command -v "$1" > /dev/null
}

# install_system WHAT DEBIAN_PACKAGE...
install_system() {
  local what=$1 apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
  shift
  if ! has apt-get || { [ "$(id -u)" != 0 ] && ! has sudo; }; then
    echo "Please install $what (on Debian: $*)." >&2
    return 1
  fi
  [ "$(id -u)" = 0 ] || apt=(sudo "${apt[@]}")
  echo "Installing $what" >&2
  "${apt[@]}" update && "${apt[@]}" install -y --no-install-recommends "$@"
}

# is_at_least VERSION WANTED
is_at_least() {
  printf '%s\n' "$2" "$1" | sort -C -t . -k 1,1n -k 2,2n
}

need_rust() {
  local wanted found
  has cc || install_system "a C compiler" build-essential
  wanted=$(sed -n 's/^rust-version = "\(.*\)"$/\1/p' "$root/Cargo.toml")
  found=$(rustc --version 2> /dev/null | cut -d ' ' -f 2) || found=0
  if is_at_least "$found" "$wanted"; then
    return
  fi
  echo "Installing Rust $wanted" >&2
  if ! has rustup; then
    has curl || install_system curl curl ca-certificates
    curl --proto '=https' -sSf https://sh.rustup.rs | sh -s -- -y --no-modify-path --default-toolchain none
  fi
  rustup toolchain install "$wanted" --profile minimal --component clippy,rustfmt
  export RUSTUP_TOOLCHAIN=$wanted
  # Ahead of an older Rust that the system may have.
  PATH="${CARGO_HOME:-$HOME/.cargo}/bin:$PATH"
}

need_psql() {
  has psql || install_system psql postgresql-client
}

need_openssl() {
  has openssl || install_system OpenSSL openssl
}

need_chromium() {
  has chromium || has chromium-browser || has google-chrome || install_system Chromium chromium
}

need_postgres() {
  has initdb || compgen -G '/usr/lib/postgresql/*/bin/initdb' > /dev/null || install_system PostgreSQL postgresql
}

# Puts an S3 server and an Azure emulator on PATH.
need_object_stores() {
  local folder=$CARGO_TARGET_DIR/stores
  PATH="$PATH:$folder/bin:$CARGO_TARGET_DIR/micromamba/bin"
  if ! has weed; then
    has micromamba || install_micromamba
    micromamba create --quiet --yes --prefix "$folder" --override-channels --channel conda-forge seaweedfs=4.18
  fi
  if ! has azurite-blob; then
    has npm || install_system Node.js nodejs npm
    npm install --silent --global --prefix "$folder" azurite@3.35.0
  fi
}

# Names a current PostgreSQL, the benchmark's peer, in PEER_POSTGRES.
need_peer_postgres() {
  local folder=$CARGO_TARGET_DIR/postgres
  # PostgreSQL refuses to run as root, and the user that runs it instead cannot enter root's home.
  [ "$(id -u)" != 0 ] || folder=/var/cache/lakewire/postgres
  export PEER_POSTGRES=$folder/bin
  PATH="$PATH:$CARGO_TARGET_DIR/micromamba/bin"
  if [ ! -x "$PEER_POSTGRES/pgbench" ]; then
    has micromamba || install_micromamba
    micromamba create --quiet --yes --prefix "$folder" --override-channels --channel conda-forge postgresql=18
  fi
}

install_micromamba() {
  local platform=linux-64
  [ "$(uname -m)" != aarch64 ] || platform=linux-aarch64
  { has curl && has bzip2; } || install_system "curl and bzip2" curl ca-certificates bzip2
  mkdir -p "$CARGO_TARGET_DIR/micromamba"
  curl --proto '=https' -sSfL "https://micro.mamba.pm/api/micromamba/$platform/latest" |
    tar -xj -C "$CARGO_TARGET_DIR/micromamba" bin/micromamba
}

# install_python_packages FOLDER REQUIREMENTS...
install_python_packages() {
  local venv=$1 requirements
  shift
  if ! "$venv/bin/python3" -m pip --version > /dev/null 2>&1; then
    python3 -c 'import ensurepip' 2> /dev/null || install_system "Python 3" python3 python3-venv
    python3 -m venv --clear "$venv"
  fi
  for requirements in "$@"; do
    "$venv/bin/python3" -m pip install --quiet --disable-pip-version-check --requirement "$requirements"
  done
}

# Puts a virtual environment with these requirements first on PATH.
use_python_packages() {
  install_python_packages "$CARGO_TARGET_DIR/venv" "$@"
  PATH="$CARGO_TARGET_DIR/venv/bin:$PATH"
}

# dbt has an environment of its own, because it and mypy need different versions of pathspec.
use_dbt() {
  install_python_packages "$CARGO_TARGET_DIR/dbt" "$root/tests/requirements-dbt.txt"
  ln -sf "$CARGO_TARGET_DIR/dbt/bin/dbt" "$CARGO_TARGET_DIR/venv/bin/dbt"
}

build() {
  need_rust
  (cd "$root" && cargo build --workspace --locked)
}
