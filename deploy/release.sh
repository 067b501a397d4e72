#!/usr/bin/env bash
# release.sh [FOLDER]: builds all that a release publishes, for this machine's processor, into target/dist or FOLDER.
#
#   tiestream-VERSION-PLATFORM.tar.gz   the program, completions, man pages, sample settings and the systemd unit
#   tiestream_VERSION_ARCH.deb          the same, in Debian's places
#   tiestream-VERSION-*.whl             the Python package
#   tiestream-VERSION.tar.gz            its source, for a machine that has Rust
#
# Beside what `cargo build` needs, it takes dpkg-dev and maturin. The programs need a C library at least as new as this machine's.
# The Debian package names MAINTAINER, written as `Name <address>`, or else whoever made the last commit.
set -euo pipefail
out=$(realpath -m "${1:-$(dirname "$0")/../target/dist}")
cd "$(dirname "$0")/.."
for tool in cargo dpkg-shlibdeps maturin; do
    command -v $tool >/dev/null || { echo "release.sh needs $tool: see the top of this script" >&2; exit 1; }
done
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out" "$work/dist"
umask 022
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct)}

cargo build --release --locked
program=${CARGO_TARGET_DIR:-target}/release/tiestream
version=$("$program" --version | cut -d ' ' -f 2)

# The program holds code of each of these crates, whose licences ask to go with it.
notices() {
    cargo tree --locked --edges normal --prefix none --format '{p} {l}' | grep -v '^tiestream' | sed 's/ (\*)$//' | sort -u |
        while read -r crate number licence; do
            printf '\n==== %s %s: %s\n\n' "$crate" "$number" "$licence"
            find "${CARGO_HOME:-$HOME/.cargo}"/registry/src/*/"$crate-${number#v}" -maxdepth 3 -type f \
                \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) -print0 | sort -z | xargs -0 -r cat
        done
    cat src/app/http/dashboard/vendor/LICENSES.txt
}

# As under /usr or /usr/local.
tree=$work/tiestream-$version
documents=$tree/share/doc/tiestream
install -D --strip "$program" "$tree/bin/tiestream"
install -D -m 644 -t "$documents" README.md LICENSE-*
install -D -m 644 -t "$documents/examples" config/*.toml
cp -r docs "$documents"
notices | gzip -9n >"$documents/THIRD-PARTY.txt.gz"
install -D -m 644 -t "$tree/lib/systemd/system" deploy/systemd/tiestream.service
"$program" manual "$tree/share/man/man1" 2>/dev/null
gzip -9n "$tree"/share/man/man1/*
complete_for() { "$program" completions "$1" | install -D -m 644 /dev/stdin "$tree/share/$2"; }
complete_for bash bash-completion/completions/tiestream
complete_for zsh zsh/site-functions/_tiestream
complete_for fish fish/vendor_completions.d/tiestream.fish
tar --create --gzip --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" --directory "$work" \
    --file "$work/dist/tiestream-$version-$(rustc --print host-tuple).tar.gz" "tiestream-$version"

# The unit is left disabled, since the sample settings name no real broker.
package=$work/debian/tiestream
mkdir -p "$package/DEBIAN"
mv "$tree" "$package/usr"
mv "$package"/usr/share/zsh/{site-functions,vendor-completions}
sed -i '/^# /{/\/usr\/local/d}; s|/usr/local/bin|/usr/bin|' "$package/usr/lib/systemd/system/tiestream.service"
install -D -m 644 config/kafka.toml "$package/etc/tiestream/tiestream.toml"
echo /etc/tiestream/tiestream.toml >"$package/DEBIAN/conffiles"
cp LICENSE-MIT "$package/usr/share/doc/tiestream/copyright"
maintainer=${MAINTAINER:-$(git log -1 --format='%cn <%ce>')}
printf 'tiestream (%s) stable; urgency=medium\n\n  * Built from commit %s.\n\n -- %s  %s\n' "$version" "$(git rev-parse --short HEAD)" \
    "$maintainer" "$(date --utc --rfc-email --date "@$SOURCE_DATE_EPOCH")" | gzip -9n >"$package/usr/share/doc/tiestream/changelog.gz"
touch "$work/debian/control"
libraries=$(cd "$work" && dpkg-shlibdeps -O "$package/usr/bin/tiestream" | sed -n 's/^shlibs:Depends=//p')
cat >"$package/DEBIAN/control" <<CONTROL
Package: tiestream
Version: $version
Architecture: $(dpkg --print-architecture)
Maintainer: $maintainer
Installed-Size: $(du -sk "$package" | cut -f 1)
Depends: $libraries, tzdata
Recommends: ca-certificates, tzdata-legacy
Section: science
Priority: optional
Description: shows how a network of contacts is built, and how it changes
 It reads who contacted whom and when, from a file or a Kafka topic. It says
 which ties are close, who holds the network together, and what has changed.
CONTROL
dpkg-deb --root-owner-group --build "$package" "$work/dist" >/dev/null

maturin build --release --out "$work/dist"
maturin sdist --out "$work/dist"

(cd "$work/dist" && sha256sum -- * >"$work/SHA256SUMS")
mv "$work"/dist/* "$work/SHA256SUMS" "$out"
ls -l "$out"
