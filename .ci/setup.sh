# shellcheck shell=bash
# Tools that only `.ci/run` needs. Sourced after scripts/setup.sh.

need_actionlint() {
  local folder=$CARGO_TARGET_DIR/actionlint
  PATH="$PATH:$folder/bin:$CARGO_TARGET_DIR/micromamba/bin"
  if ! has actionlint; then
    has micromamba || install_micromamba
    micromamba create --quiet --yes --prefix "$folder" --override-channels --channel conda-forge actionlint=1.7
  fi
}
