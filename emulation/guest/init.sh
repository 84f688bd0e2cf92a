#!/busybox sh
# The guest's first process. It makes the host's files the root, with every change kept in memory.
set -e
/busybox mkdir -p /bin /dev /proc /host /changes /new
/busybox --install -s /bin
export PATH=/bin
mount -t devtmpfs dev /dev
for module in /modules/*; do
    insmod "$module"
done

nine_p=trans=virtio,version=9p2000.L,cache=loose,msize=512000
mount -t 9p -o "$nine_p,ro" host /host
mount -t tmpfs changes /changes
mkdir /changes/upper /changes/work
mount -t overlay -o lowerdir=/host,upperdir=/changes/upper,workdir=/changes/work root /new

# The host's /run and /dev describe the host, but people also keep files in these parts of them.
kept="/run/media /run/user /dev/shm"
for folder in $kept; do
    mkdir -p "/new$folder" "/kept$folder"
    mount --bind "/new$folder" "/kept$folder"
done
mount -t proc proc /new/proc
mount -t sysfs sys /new/sys
mount -t bpf bpf /new/sys/fs/bpf
mount -t devtmpfs dev /new/dev
mount -t tmpfs run /new/run
mkdir -p /new/dev/pts /new/run/tmp /new/run/bin /new/run/lock
mount -t devpts devpts /new/dev/pts
ln -s /proc/self/fd /new/dev/fd
ln -s fd/0 /new/dev/stdin
ln -s fd/1 /new/dev/stdout
ln -s fd/2 /new/dev/stderr
for folder in $kept; do
    mkdir -p "/new$folder"
    mount --move "/kept$folder" "/new$folder"
done
ip link set lo up

# The host says, a line at a time, which of these to call.
share() {
    mkdir -p "/new$2"
    mount -t 9p -o "$nine_p" "$1" "/new$2"
}
modules() {
    ln -s "$2" /new/run/kernel
    printf '#!/bin/sh\nexec %s -d /run/kernel "$@"\n' "$1" >/new/run/bin/modprobe
    chmod +x /new/run/bin/modprobe
    echo /run/bin/modprobe >/new/proc/sys/kernel/modprobe
}
start() {
    exec switch_root /new "$@"
}
until [ -e /dev/vport*p1 ]; do
    sleep 0.01
done
port=$(echo /dev/vport*p1)
exec 3<>"$port"
# A read finds nothing until the port's connection has been announced.
until read -r line <&3; do
    sleep 0.01
done
while eval "$line"; do
    read -r line <&3
done
