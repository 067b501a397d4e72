#!/usr/bin/env bash
# try-release.sh FOLDER: installs each file that release.sh has built on a bare Debian, and runs a replay with it.
# It needs root and debootstrap. Only the source gets Rust, which is this machine's, and it is built unoptimised.
set -euo pipefail
dist=$(realpath "${1:?name the folder that release.sh has filled}")
root=$(mktemp -d)
trap 'rm -rf --one-file-system "$root"' EXIT
chmod 755 "$root"
debootstrap --variant=minbase --include=ca-certificates "${SUITE:-trixie}" "$root" >/dev/null
cp -r "$dist" "$root/dist"
cp /etc/resolv.conf "$root/etc/"
cp /etc/ssl/certs/ca-certificates.crt "$root/etc/ssl/host.crt"

# Runs the script on standard input there. Its mounts end with it.
inside() {
    # shellcheck disable=SC2016
    unshare --mount sh -c 'mount -t proc proc "$0/proc" && mount --rbind /dev "$0/dev" && exec chroot "$0" "$@"' "$root" \
        env -i HOME=/root PATH=/usr/local/bin:/usr/sbin:/usr/bin:/opt/rust/bin DEBIAN_FRONTEND=noninteractive \
        {SSL_CERT_FILE,PIP_CERT,CARGO_HTTP_CAINFO}=/etc/ssl/host.crt bash -euo pipefail -c "cd /tmp; $(cat)"
}

inside <<'SCRIPT'
(cd /dist && sha256sum --check --quiet SHA256SUMS)
try() {
    tiestream generate --output events.csv
    tiestream replay events.csv --window 1d --timezone US/Eastern --output-format jsonl >records.jsonl
    grep -q '"type":"spanners"' records.jsonl
    test -s "$1/share/man/man1/tiestream-replay.1.gz"
    test -s "$1/share/bash-completion/completions/tiestream"
    grep -q "^ExecStart=$(command -v tiestream) " "$1/lib/systemd/system/tiestream.service"
}
apt-get install -y -qq /dist/*.deb >/dev/null
try /usr
tiestream check-config --config /etc/tiestream/tiestream.toml >/dev/null
apt-get purge -y -qq tiestream >/dev/null
echo "the Debian package works"
tar --extract --file /dist/*-linux-*.tar.gz --strip-components 1 --directory /usr/local
hash -r
try /usr/local
echo "the archive works"

apt-get install -y -qq --no-install-recommends python3-venv >/dev/null
echo 'import tiestream; assert tiestream.replay("events.csv", window="1d").spanners.num_rows' >try.py
python3 -m venv wheel
wheel/bin/pip install --quiet /dist/*.whl
wheel/bin/python try.py
echo "the wheel works"
SCRIPT

cp -r "$(rustc --print sysroot)" "$root/opt/rust"
inside <<'SCRIPT'
apt-get install -y -qq --no-install-recommends gcc libc6-dev >/dev/null
python3 -m venv source
MATURIN_PEP517_ARGS="--profile dev --config profile.dev.opt-level=0" source/bin/pip install --quiet /dist/tiestream-*[0-9].tar.gz
source/bin/python try.py
echo "the source works"
SCRIPT
