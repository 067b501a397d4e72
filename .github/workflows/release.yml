# A tag such as v0.1.0 makes a draft of a release, with the packages of deploy/release.sh.
name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-latest
    container:
      # The programs need a C library as new as the one that they are built with. This is the oldest Debian with OpenSSL 3.
      image: rust:1-bookworm
      # For the mounts of the bare system.
      options: --privileged
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Install the tools
        run: |
          apt-get update
          apt-get install -y debootstrap python3-venv
          python3 -m venv /opt/maturin
          /opt/maturin/bin/pip install "$(grep '^maturin' .ci/requirements.txt)"
          echo /opt/maturin/bin >>"$GITHUB_PATH"
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - name: Build
        run: |
          deploy/release.sh dist
          test "$(target/release/tiestream --version)" = "tiestream ${GITHUB_REF_NAME#v}"
      - name: Install each package on a bare system
        run: deploy/try-release.sh dist
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist

  publish:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: dist
      - run: gh release create "$GITHUB_REF_NAME" dist/* --draft --verify-tag --repo "$GITHUB_REPOSITORY"
        env:
          GH_TOKEN: ${{ github.token }}
