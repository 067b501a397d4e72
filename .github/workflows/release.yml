# A tag such as v0.1.0 makes a draft of a release, with the packages of deploy/release.sh.
name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  build:
    # The programs need a C library as new as the one that they are built with. This is the oldest system with OpenSSL 3.
    runs-on: ubuntu-22.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Install the tools
        run: |
          sudo apt-get update
          sudo apt-get install -y build-essential pkg-config libssl-dev zlib1g-dev dpkg-dev debootstrap debian-archive-keyring
          rustup update stable
          pipx install "$(grep '^maturin' .ci/requirements.txt)"
      - name: Build
        run: |
          deploy/release.sh dist
          test "$(target/release/tiestream --version)" = "tiestream ${GITHUB_REF_NAME#v}"
      - name: Install each package on a bare system
        run: sudo --preserve-env env "PATH=$PATH" "RUSTUP_HOME=$HOME/.rustup" SUITE=bookworm deploy/try-release.sh dist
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
