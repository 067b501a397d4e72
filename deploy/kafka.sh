#!/usr/bin/env bash
# A real, single-node Apache Kafka on loopback, without Docker. It needs Java 17 or later, and Maven to fetch the jars.
#
#   kafka.sh start [SETTING=VALUE...]   run a broker in the foreground, until Ctrl-C
#   kafka.sh TOOL ...                   topics, configs, acls, produce or consume: Kafka's console tools, pointed at that broker
#   kafka.sh classpath                  fetch the jars if need be, and print the class path
#
#   KAFKA_PORT             9092
#   KAFKA_CONTROLLER_PORT  the port after that
#   KAFKA_DATA             where topics are kept; without it they go when the broker stops
#   KAFKA_CACHE            where the jars are kept; ~/.cache/tiestream
set -euo pipefail

# 4.3.0 and 4.4.0 can drop a transaction's markers when they restart after a crash: see docs/kafka.md.
version=4.0.1
port=${KAFKA_PORT:-9092}
controller_port=${KAFKA_CONTROLLER_PORT:-$((port + 1))}
jars=${KAFKA_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/tiestream}/kafka-$version

need() {
    command -v "$1" >/dev/null || { echo "kafka.sh needs $2: on Debian, apt-get install $3" >&2; exit 1; }
}

dependency() {
    echo "<dependency><groupId>$1</groupId><artifactId>$2</artifactId><version>$3</version><exclusions>"
    # The tools for Kafka Connect are not used here.
    printf '<exclusion><groupId>org.apache.kafka</groupId><artifactId>connect-%s</artifactId></exclusion>' runtime api json
    echo "</exclusions></dependency>"
}

fetch() {
    need java "Java 17" default-jre-headless
    [ -d "$jars" ] && return
    need mvn Maven maven
    echo "fetching Kafka $version into $jars" >&2
    mkdir -p "$(dirname "$jars")"
    work=$(mktemp -d "$jars.XXXXXX")
    cat >"$work/pom.xml" <<POM
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>local</groupId><artifactId>kafka</artifactId><version>1</version>
  <dependencies>
    $(dependency org.apache.kafka kafka_2.13 "$version")
    $(dependency org.apache.kafka kafka-tools "$version")
    $(dependency org.slf4j slf4j-simple 1.7.36)
  </dependencies>
</project>
POM
    trap 'rm -rf "$work"' EXIT
    mvn --quiet --batch-mode --file "$work/pom.xml" dependency:copy-dependencies -DoutputDirectory="$work/jars" >&2
    # With two logging back ends, which one is used would be left to chance.
    rm -f "$work"/jars/log4j-slf4j*
    [ -d "$jars" ] || mv "$work/jars" "$jars"
    rm -rf "$work"
    trap - EXIT
}

tools=org.apache.kafka.tools
java_options=(-cp "$jars/*" -Dorg.slf4j.simpleLogger.defaultLogLevel=warn -XX:+UseSerialGC)

tool() {
    exec java "${java_options[@]}" -XX:TieredStopAtLevel=1 "$1" --bootstrap-server "127.0.0.1:$port" "${@:2}"
}

start() {
    data=${KAFKA_DATA:-$(mktemp -d)}
    mkdir -p "$data"
    printf '%s\n' \
        process.roles=broker,controller node.id=1 "log.dirs=$data/log" \
        "controller.quorum.voters=1@127.0.0.1:$controller_port" controller.listener.names=CONTROLLER \
        "listeners=PLAINTEXT://127.0.0.1:$port,CONTROLLER://127.0.0.1:$controller_port" \
        offsets.topic.replication.factor=1 offsets.topic.num.partitions=1 \
        transaction.state.log.replication.factor=1 transaction.state.log.min.isr=1 transaction.state.log.num.partitions=1 \
        group.initial.rebalance.delay.ms=0 group.min.session.timeout.ms=1000 \
        "$@" >"$data/server.properties"
    if [ ! -d "$data/log" ]; then
        cluster_id=$(head -c 16 /dev/urandom | base64 | tr '+/' 'ab' | tr -d '=')
        java "${java_options[@]}" kafka.tools.StorageTool format --cluster-id "$cluster_id" --config "$data/server.properties" >/dev/null
    fi
    echo "starting Kafka $version at 127.0.0.1:$port" >&2
    broker=(java "${java_options[@]}" -Xmx1g kafka.Kafka "$data/server.properties")
    [ -n "${KAFKA_DATA:-}" ] && exec "${broker[@]}"
    trap 'kill $! 2>/dev/null; wait; rm -rf "$data"' EXIT
    "${broker[@]}" &
    wait
}

case ${1:-} in
    start) fetch; start "${@:2}" ;;
    topics) fetch; tool $tools.TopicCommand "${@:2}" ;;
    configs) fetch; tool kafka.admin.ConfigCommand "${@:2}" ;;
    acls) fetch; tool $tools.AclCommand "${@:2}" ;;
    produce) fetch; tool $tools.ConsoleProducer "${@:2}" ;;
    consume) fetch; tool $tools.consumer.ConsoleConsumer --isolation-level read_committed "${@:2}" ;;
    classpath) fetch; echo "$jars/*" ;;
    *) sed -n '2,11s/^# \?//p' "$0" >&2; exit 2 ;;
esac
