#!/usr/bin/env bash
# Runs two `numbers` hosts on a private bridge through partitions, loss and address changes, and
# prints how soon each noticed. Needs root, iproute2 and nftables. Nothing leaves the namespaces.
#
#   namespaces.sh PATH_TO_NUMBERS [SCENARIO...]
set -euo pipefail

if [ -z "${IN_PRIVATE_NETWORK:-}" ]; then
    IN_PRIVATE_NETWORK=1 exec unshare --net --mount bash "$0" "$@"
fi
numbers=$(realpath "$1")
shift
mkdir -p /run/netns
mount -t tmpfs none /run/netns
logs=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null || true; rm -r "$logs"' EXIT
AT_NETWORK_KEY=ambienttalk-key-1:$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export AT_NETWORK_KEY
declare -A pid

now() { date +%s%3N; }

# address HOST NUMBER: replaces the host's address.
address() {
    ip -n "$1" address flush dev eth
    if [ "$family" = 4 ]; then
        ip -n "$1" address add "10.77.0.$2/24" dev eth
    else
        ip -n "$1" address add "$prefix::$2/64" dev eth nodad
    fi
}

# network 4|6 [PREFIX]: two fresh hosts, a and b.
network() {
    family=$1 prefix=${2:-fd77}
    ip link add hub type bridge mcast_snooping 0
    ip link set hub up
    for host in a b; do
        ip netns add $host
        ip link add to-$host type veth peer name eth netns $host
        ip link set to-$host master hub up
        # One datagram a packet, so that loss is counted as on a wire.
        ip -n $host link set eth addrgenmode none gso_max_segs 1
        ip -n $host link set eth up
        ip -n $host link set lo up
    done
    address a 1
    address b 2
}

dismantle() {
    for host in a b; do ip link del to-$host; ip netns del $host; done
    ip link del hub
}

# drop HOST [MATCH...]: discards what arrives at the host.
drop() {
    ip netns exec "$1" nft "add table netdev fault
        add chain netdev fault in { type filter hook ingress device eth priority 0; }
        add rule netdev fault in ${*:2} drop"
}

heal() { for host in a b; do ip netns exec $host nft flush ruleset; done; }

start() {
    : >"$logs/$1"
    ip netns exec "$1" "$numbers" "${@:2}" >>"$logs/$1" 2>&1 &
    pid[$1]=$!
}

# await EVENT SINCE [HOST...]: waits for the hosts to print the event, and prints the delays.
await() {
    local line="  $1:" hosts=${*:3} delay
    for host in ${hosts:-a b}; do
        for _ in $(seq 400); do
            delay=$(awk -v e="$1" -v t="$2" '$2 == e && $1 >= t { print $1 - t; exit }' "$logs/$host")
            [ -n "$delay" ] && break
            sleep 0.05
        done
        [ -n "$delay" ] || { echo "$host never printed $1" && cat "$logs"/* && exit 1; }
        line+=" $host after $delay ms"
    done
    echo "$line"
}

meet() {
    local since
    since=$(now)
    start a "$1" 100000 any
    start b "$1" 100000 any
    await connected "$since"
}

finish() {
    for host in a b; do wait "${pid[$host]}" || { cat "$logs"/* && exit 1; }; done
    grep -h -E 'complete|warning' "$logs"/* | sed 's/^[0-9]*/ /'
}

# outage HOSTS [COMMAND...]: cuts those hosts off, runs the command meanwhile, and heals.
outage() {
    local since
    sleep 1
    since=$(now)
    for host in $1; do drop "$host"; done
    "${@:2}"
    await disconnected "$since"
    sleep "2.$((RANDOM % 10))"
    since=$(now)
    heal
    await connected "$since"
}

move_both() { address a 11; address b 12; }
lose() { for host in a b; do drop $host numgen random mod 10 == 0; done; }

partition() { network 4; meet 10; outage "a b"; finish; }
one_way() { network 4; meet 10; outage a; finish; }
one_moves() { network 4; meet 10; outage "a b" address b 12; finish; }
both_move() { network 4; meet 10; outage "a b" move_both; finish; }
ipv6() { network 6; meet 10; outage "a b" move_both; finish; }
link_local() { network 6 fe80; meet 10; outage "a b"; finish; }
loss() { network 4; lose; meet 0; finish; }

# Both addresses change under a working link. Only the exit at the end should disconnect it.
live_move() {
    network 4
    meet 8
    sleep 1
    move_both
    finish
    echo "  reconnections: $(($(grep -c ' connected' "$logs/a") - 1))"
}

no_multicast() {
    network 4
    for host in a b; do drop $host udp dport 5353; done
    local since
    since=$(now)
    start a 1 100000 10.77.0.1 4000
    start b 1 100000 any 4000 10.77.0.1:4000
    await connected "$since"
    finish
}

restart() {
    network 4
    meet 30
    sleep 1
    local since
    since=$(now)
    kill -KILL "${pid[b]}"
    wait "${pid[b]}" 2>/dev/null || true
    start b 30 1 any
    await gone "$since" a
    kill "${pid[@]}" 2>/dev/null || true
    wait
}

all="partition one_way one_moves both_move live_move ipv6 link_local loss no_multicast restart"
for scenario in ${*:-$all}; do
    echo "$scenario"
    "$scenario"
    dismantle
done
