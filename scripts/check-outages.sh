#!/usr/bin/env bash
# Trains a GAN between four sites, each in a network namespace of its own, through one outage after
# another. It passes if each ends with the bits of an undisturbed run.
#
#     scripts/check-outages.sh [SECONDS_OF_THE_CUT]
#
# It needs root or sudo, and about 10 minutes with the default cut of 360 seconds.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "$0")/setup.sh"

if [ "${1:-}" != --inside ]; then
    build_dppsp_for_sites
    install_packages iproute2 dataset-fashion-mnist
    as_root unshare --net --mount env "DPPSP=$dppsp" scripts/check-outages.sh --inside "$@"
    exit
fi

cut=${2:-360} dppsp=${DPPSP:?} config=$PWD/configs/gan.toml
names=(north east south west)
settings=(--config "$config" --set solver.rounds=400 --set solver.inner.steps=1 --set data.min_count=5
    --set data.limit=2000 --set output.log_every=5 --set output.checkpoint_every=10
    --set output.sample_every=0 --set job.threads=1 --set 'data.path=data-{rank}')
processes=()
work=$(mktemp -d)
cd "$work"
trap 'jobs -p | xargs -r kill -KILL 2>/dev/null; echo "The logs are in $work"' EXIT

# This namespace is the router, and the relay's host. The sites' names exist only in its mounts.
mkdir -p /run/netns
mount -t tmpfs sites /run/netns
ip link set lo up
ip address add 10.0.9.1/32 dev lo
echo 1 >/proc/sys/net/ipv4/ip_forward

give_address() {
    ip -n "${names[$1]}" address flush dev wire
    ip -n "${names[$1]}" address add "10.0.$1.$2/24" dev wire
    ip -n "${names[$1]}" route add default via "10.0.$1.1"
}

build_host() {
    local name=${names[$1]}
    ip netns add "$name"
    ip link add "$name" up type veth peer wire netns "$name"
    ip address add "10.0.$1.1/24" dev "$name"
    ip -n "$name" link set wire up
    tc -n "$name" qdisc add dev wire root tbf rate 100mbit burst 64kb latency 50ms
    give_address "$1" 2
    # Nothing passes between west and the others, so it has only its own connection to the relay.
    [ "$name" != west ] || echo 0 >/proc/sys/net/ipv4/conf/west/forwarding
}

start_site() {
    local name=${names[$1]}
    ip netns exec "$name" "$dppsp" "${settings[@]}" --key "$name.key" --set "output.dir=$name" \
        --set network.sites=sites.toml --set network.relay=http://10.0.9.1:3340 "${@:2}" \
        >>"$name.log" 2>&1 &
    processes[$1]=$!
}

start_relay() {
    "$dppsp" relay sites.toml >>relay.log 2>&1 &
    relay=$!
}

end_process() {
    kill -KILL "$1"
    wait "$1" 2>/dev/null || true
}

round() {
    tail -n 1 north/metrics.csv 2>/dev/null | grep -o '^[0-9]\+' || echo 0
}

goes_on() {
    local goal=$(($(round) + 20)) began=$SECONDS
    until [ "$(round)" -ge "$goal" ]; do
        ((SECONDS - began < 120)) || fail "the run does not go on $*"
        sleep 0.2
    done
    echo "Round $goal is reached in $((SECONDS - began)) s, $*"
}

for rank in "${!names[@]}"; do
    ln -s /usr/share/datasets/fashion-mnist "data-$rank"
    build_host "$rank"
    printf '[[site]]\nname = "%s"\nkey = "%s"\n' "${names[rank]}" \
        "$("$dppsp" keygen "${names[rank]}.key")" >>sites.toml
    ((rank >= 2)) || echo "address = \"10.0.$rank.2:7400\"" >>sites.toml
done
"$dppsp" "${settings[@]}" --local-nodes 4 --set output.dir=undisturbed >undisturbed.log 2>&1

start_relay
for rank in 3 1 0 2; do
    start_site "$rank"
done
goes_on "with two sites that have no address, one of which only the relay can reach"

ip link set east down
sleep "$cut"
ip link set east up
goes_on "after east was cut off for $cut s"

give_address 2 77
goes_on "after south got another address"

for rank in "${!names[@]}"; do
    ip link delete "${names[rank]}"
    end_process "${processes[rank]}"
    ip netns delete "${names[rank]}"
    sleep 3
    build_host "$rank"
    start_site "$rank" --resume
    goes_on "after ${names[rank]} lost its host and started again"
done

end_process "$relay"
sleep 15
start_relay
goes_on "after the relay started again"

for rank in "${!names[@]}"; do
    wait "${processes[rank]}" || fail "${names[rank]} has failed"
    cmp undisturbed/solution.safetensors "${names[rank]}/solution.safetensors"
done
end_process "$relay"
echo "All four sites have the solution of the undisturbed run."
