#!/bin/bash
# Builds the image with buildah and runs the demo in it as its own user, who may write only to /tmp and /data.
# It needs no container engine and no image registry: the base is made from Debian's packages.
# Run it as root, with Debian's buildah and mmdebstrap installed.
set -euo pipefail
cd "$(dirname "$0")/.."

work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
chmod 755 "$work"
export BUILDAH_ISOLATION=chroot
buildah() { command buildah --root "$work/images" --runroot "$work/run" --storage-driver vfs "$@"; }

mmdebstrap --quiet --variant=apt --include=python3,python3-venv,ca-certificates bookworm "$work/base.tar"
base=$(buildah from scratch)
buildah add --quiet "$base" "$work/base.tar" /
# The base trusts what this machine trusts, so that the build works behind a proxy too.
certificates=/etc/ssl/certs/ca-certificates.crt
buildah copy --quiet "$base" "$certificates" "$certificates"
buildah config --env PATH=/usr/sbin:/usr/bin:/sbin:/bin --env SSL_CERT_FILE="$certificates" --env PIP_CERT="$certificates" "$base"
buildah commit --quiet --rm "$base" localhost/base

buildah build --pull-never --build-arg BASE=localhost/base --file deploy/Dockerfile --tag localhost/calibrator .

container=$(buildah from --pull-never localhost/calibrator)
install -d -m 1777 "$work/tmp" "$work/data"
inside() { buildah run --volume "$work/tmp:/tmp" --volume "$work/data:/data" "$container" -- "$@"; }
root=$(buildah mount "$container")
user=$(inside id -u)
[ "$user" != 0 ] || { echo "the image runs as root" >&2; exit 1; }
inside calibrator demo demo

written=$(find "$root" -user "$user" ! -path "$root/data")
[ -z "$written" ] || { echo "written outside /tmp and /data: $written" >&2; exit 1; }
echo "The demo ran as user $user and wrote only to /tmp and /data. The image takes $(du -sh "$root" | cut -f1)."
