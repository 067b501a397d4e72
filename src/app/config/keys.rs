//! Every setting, once. Flags, the environment, config files and `check-config` all come from this list.

/// A set of commands.
pub(crate) type Commands = u16;

pub(crate) const RUN: Commands = 1;
pub(crate) const REPLAY: Commands = 1 << 1;
pub(crate) const DEMO: Commands = 1 << 2;
pub(crate) const GENERATE: Commands = 1 << 3;
pub(crate) const ANALYZE_TIES: Commands = 1 << 4;
pub(crate) const ANALYZE_SPANNERS: Commands = 1 << 5;
pub(crate) const ANALYZE_BROKERS: Commands = 1 << 6;
pub(crate) const ANALYZE_EFFECTORS: Commands = 1 << 7;
pub(crate) const ANALYZE_LINKS: Commands = 1 << 8;
pub(crate) const INSPECT: Commands = 1 << 9;
pub(crate) const WORKER: Commands = 1 << 10;
pub(crate) const EXPORT: Commands = 1 << 11;
pub(crate) const EXPLORE: Commands = 1 << 12;
pub(crate) const REPORT: Commands = 1 << 13;
pub(crate) const PEER: Commands = 1 << 14;
pub(crate) const ANALYZE: Commands =
    ANALYZE_TIES | ANALYZE_SPANNERS | ANALYZE_BROKERS | ANALYZE_EFFECTORS | ANALYZE_LINKS;
const STREAMS: Commands = RUN | REPLAY | DEMO;
const LOOKS: Commands = EXPLORE | REPORT;
const READERS: Commands = RUN | REPLAY | ANALYZE | INSPECT | EXPORT | LOOKS;
const ALL: Commands = Commands::MAX;

/// The settings that are lists of ids. Their flags may be repeated.
pub(crate) const LISTS: &[&str] = &["input.where", "ties.node", "effectors.item", "links.node"];

/// Where commands have a default of their own. Both their help and their settings come from this.
const OWN_DEFAULTS: &[(Commands, &str, &str)] = &[
    (ANALYZE, "ties.output", "all"),
    (ANALYZE | EXPORT, "ties.effort", "60"),
    (ANALYZE | EXPORT, "spanners.effort", "5000"),
    (ANALYZE | EXPORT, "brokers.effort", "2400"),
    (EXPORT, "window.size", "all"),
    (LOOKS, "window.size", ""),
    (DEMO, "window.slide", "6h"),
    (DEMO, "spanners.k", "4"),
    (DEMO, "effectors.k", "1"),
    (DEMO, "effectors.most_adopted", "2"),
    (DEMO, "effectors.influence", "cascade"),
    (DEMO, "links.k", "3"),
    (DEMO, "links.most_active", "2"),
];

/// The keys for which a command has a default of its own, and those defaults.
pub(crate) fn own_defaults(command: Commands) -> impl Iterator<Item = (&'static str, &'static str)> {
    OWN_DEFAULTS.iter().filter(move |(commands, ..)| commands & command != 0).map(|&(_, key, value)| (key, value))
}

pub(crate) struct Key {
    pub name: &'static str,
    /// Empty if the setting is off, or worked out from the others or from the input.
    pub default: &'static str,
    pub help: &'static str,
    pub flag: Option<Flag>,
}

pub(crate) struct Flag {
    pub name: &'static str,
    /// What the help calls the value. Empty for a switch.
    pub value: &'static str,
    pub commands: Commands,
}

const fn key(name: &'static str, default: &'static str, help: &'static str) -> Key {
    Key { name, default, help, flag: None }
}

impl Key {
    const fn flag(self, name: &'static str, value: &'static str, commands: Commands) -> Key {
        Key { flag: Some(Flag { name, value, commands }), ..self }
    }

    pub fn section(&self) -> &'static str {
        self.name.split('.').next().unwrap_or_default()
    }
}

#[rustfmt::skip]
pub(crate) const KEYS: &[Key] = &[
    key("input.source", "-", "Where events come from: - for standard input, or kafka://host:port[,host:port]/topic[,topic]").flag("input", "IN", RUN),
    key("input.format", "", "json, csv (any delimited text), adjacency (a list) or matrix; detected if not given").flag("format", "FORMAT", READERS),
    key("input.columns", "", "By position (src,dst,_,time) or by name (src=from,dst=to.id,time=ts), in a topic also @key, @key.FIELD, @header.NAME, @topic or @timestamp; dst may come twice; detected if not given").flag("columns", "COLUMNS", READERS),
    key("input.split", "", "The character between several recipients in one cell, or none; only on clear evidence if not given").flag("split", "CHAR", READERS),
    key("input.fold_ids", "false", "Ignore the case of ids, also in --where, and write them in lower case").flag("fold-ids", "", READERS),
    key("input.bipartite", "false", "The two ends are different kinds of node, such as users and items: ids get src: or dst: before them").flag("bipartite", "", READERS),
    key("input.weight_scale", "", "What every weight is multiplied by, such as 1e-18").flag("weight-scale", "FACTOR", READERS),
    key("input.where", "", "Keep only the rows with FIELD=A,B or FIELD!=A, or with a number as in FIELD>=0 (also <, <= and >); it may be repeated, and all must hold").flag("where", "CONDITION", READERS),
    key("input.jq", "", "A jq program that gets each row or message as an object, and yields its events").flag("jq", "PROGRAM", READERS),
    key("input.schema_registry", "", "The address of the registry of the messages' Avro, Protobuf or JSON schemas; several with commas").flag("schema-registry", "URL", READERS),
    key("input.schema", "", "The schema of messages that name none: an .avsc or .proto file, or a descriptor set").flag("schema", "FILE", READERS),
    key("input.schema_message", "", "Which of a Protobuf schema's messages is sent; the one that no other holds if not given").flag("schema-message", "NAME", READERS),
    key("input.delimiter", "", "One character, tab or space; detected if not given").flag("delimiter", "CHAR", READERS),
    key("input.decimal", "", "The decimal mark, point or comma; detected if not given").flag("decimal", "MARK", READERS),
    key("input.encoding", "", "A code page such as windows-1252; UTF-8 and UTF-16 are detected").flag("encoding", "NAME", READERS),
    key("input.time_unit", "", "What numeric times count: s, ms, us, ns, minutes, hours, days, excel, filetime (Windows), ticks (.NET), webkit or apple; by their size if not given").flag("time-unit", "UNIT", READERS),
    key("input.time_format", "", "A strptime pattern such as %d/%m/%Y %H:%M; detected if not given").flag("time-format", "PATTERN", READERS),
    key("input.date_order", "", "day-first, month-first or year-first, for dates such as 01/02/24 that no other date settles").flag("date-order", "ORDER", READERS),
    key("input.timezone", "UTC", "The zone of times that name none, or only a name such as CST: Europe/Paris, +01:00").flag("timezone", "ZONE", READERS),
    key("input.on_error", "", "What a bad row does: fail (the default for files) or skip (the default for streams)").flag("on-error", "ACTION", READERS & !INSPECT),
    key("input.skip_schemas", "", "The ids of schemas whose messages are bad rows, and are not waited for, if the schema is unknown or cannot be read; with commas between"),
    key("input.skip_offsets", "", "Messages to leave out unread, each as TOPIC:PARTITION:OFFSET or TOPIC:PARTITION:FIRST-LAST; with commas between"),
    key("input.start", "earliest", "Where a new id begins in Kafka: earliest, latest or a time").flag("start", "WHERE", RUN),
    key("input.sharding", "merged", "merged: one instance reads all partitions. partition: each is a shard, and instances with one --id share them").flag("sharding", "HOW", RUN),
    key("input.from", "", "Leave out events before this time").flag("from", "TIME", REPLAY | ANALYZE | EXPORT | LOOKS),
    key("input.until", "", "Leave out events at or after this time").flag("until", "TIME", REPLAY | ANALYZE | EXPORT | LOOKS),
    key("input.speed", "max", "How many times faster than real time to go, or max").flag("speed", "FACTOR", REPLAY | GENERATE),
    key("input.nodes", "", "A file with each node's name and attributes, such as id,name,department, to show, search and colour by").flag("nodes", "FILE", RUN | LOOKS),
    key("input.temp_dir", "", "Where sorting spills and pipes are copied; the system's folder if not given"),

    key("registry.username", "", "The user or API key for the schema registry"),
    key("registry.password", "", "Its password or secret; best set as TIESTREAM_REGISTRY__PASSWORD"),
    key("registry.token", "", "A bearer token for the schema registry; best set as TIESTREAM_REGISTRY__TOKEN"),
    key("registry.token_command", "", "A shell command that prints such a token, and is run again before that expires"),
    key("registry.headers", "", "Further headers for the registry, as NAME=VALUE with commas between; Confluent Cloud wants target-sr-cluster with a token"),
    key("registry.ca_file", "", "The PEM file of the authority that signed the registry's certificate; the system's if not given"),
    key("registry.cert_file", "", "The PEM file of our own certificate, for a registry that asks for one"),
    key("registry.key_file", "", "The PEM file of its key, in PKCS #8"),

    key("window.size", "1d", "How much history the graph holds: 90s, 1h, 7d, or all; explore and report choose one").flag("window", "LENGTH", STREAMS | EXPORT | LOOKS),
    key("window.slide", "", "The time between ticks, which must divide the window; the largest of 1d, 1h, 1m, 1s and 1ms that is shorter and does if not given").flag("slide", "LENGTH", STREAMS | EXPORT | LOOKS),
    key("window.weight", "count", "An edge's weight: count, sum (of the weight or duration field), decay or unit").flag("weight", "KIND", STREAMS | ANALYZE | INSPECT | EXPORT | LOOKS),
    key("window.decay_scale", "1h", "Under decay, two contacts this far apart add 1/e"),
    key("window.lateness", "5s", "How long a tick waits for stragglers in a live stream").flag("lateness", "LENGTH", RUN),
    key("window.idle", "0s", "How long all input must be quiet before the clock moves event time on, or never").flag("idle", "LENGTH", RUN),

    key("ties.output", "changes", "The tie records of a tick: changes, strong, all or none").flag("ties", "WHICH", STREAMS | ANALYZE_TIES),
    key("ties.refresh", "", "How often, in event time, each graph gets a reset and its whole strong set, for readers that join late"),
    key("ties.algorithm", "refined", "refined, pricing, dynappr, recompute, matching, high-degree or exact").flag("algorithm", "NAME", ANALYZE_TIES | EXPORT),
    key("ties.effort", "0", "Sweeps of annealing for each changed edge under refined, up to 500: more is slower and closer to the optimum. export anneals by default only if its window is all").flag("effort", "N", ANALYZE_TIES | EXPORT),
    key("ties.seed", "0", "The same seed gives annealing the same labels").flag("seed", "N", ANALYZE_TIES | EXPORT),
    key("ties.time_limit", "10m", "How long exact may take for one graph and tick").flag("time-limit", "LENGTH", ANALYZE_TIES | EXPORT),
    key("ties.truth", "", "A file with a pair of friends in each row, to score the labels of analyze ties against").flag("truth", "FILE", ANALYZE_TIES),
    key("ties.node", "", "A node whose ties analyze ties lists, each weak one with the reason; it may be repeated").flag("node", "ID", ANALYZE_TIES),
    key("ties.verify", "false", "Check every tick naively, which is slow").flag("verify", "", STREAMS | ANALYZE_TIES),

    key("analyses.run", "all", "The analyses of a stream: all, none, or a list of spanners, brokers, effectors and links").flag("analyses", "LIST", STREAMS | EXPORT | LOOKS),
    key("analyses.every", "", "The time between analyses, a multiple of the slide; the window if not given").flag("every", "LENGTH", STREAMS | EXPLORE),
    key("analyses.on", "all", "The ties that analyses see: all, strong or weak").flag("on", "TIES", STREAMS | EXPORT | (ANALYZE & !ANALYZE_TIES) | LOOKS),
    key("analyses.undirected", "false", "Take every contact as going both ways, in all analyses").flag("undirected", "", STREAMS | EXPORT | ANALYZE | LOOKS),
    key("analyses.jobs", "", "A topic, kafka://host:port/topic, through which workers compute the analyses").flag("jobs", "TOPIC", RUN | REPLAY | WORKER),
    key("analyses.backlog", "", "How many snapshots, up to 4, wait for an analysis that is still running; 1 with workers and else 0 if not given"),
    key("analyses.job_timeout", "1h", "How long a job waits for its result before a daemon skips it, or a replay sends it again"),

    key("spanners.algorithm", "search", "search, greedy, constraint, effective-size, icc, bicc, ap-bicc, path-count, two-step, pagerank, his or max-d").flag("algorithm", "NAME", ANALYZE_SPANNERS),
    key("spanners.k", "", "How many spanners; if not given, 10, or a fifth of the nodes where that is fewer").flag("k", "N", ANALYZE_SPANNERS),
    key("spanners.min_group", "1", "Count only pieces of at least this many nodes as separated").flag("min-group", "N", ANALYZE_SPANNERS),
    key("spanners.effort", "4", "How long search goes on, in steps for each node and arc").flag("effort", "N", ANALYZE_SPANNERS),
    key("spanners.time_limit", "", "In analyze, let search go on for this long on every core; Ctrl-C gives the best so far").flag("time-limit", "LENGTH", ANALYZE_SPANNERS),
    key("spanners.depth", "2", "How many steps BICC's first stage looks ahead").flag("depth", "N", ANALYZE_SPANNERS),
    key("spanners.shortlist", "", "How many nodes BICC's first stage keeps; twice k if not given").flag("shortlist", "N", ANALYZE_SPANNERS),
    key("spanners.communities", "", "A file with rows of node,community; they are found if not given").flag("communities", "FILE", ANALYZE_SPANNERS),
    key("spanners.seed", "1", "The same seed gives the same answer").flag("seed", "N", ANALYZE_SPANNERS),
    key("spanners.every", "", "The time between runs, if it differs from analyses.every"),

    key("brokers.algorithm", "search", "search, tree, stdp, or greedy, repl1 or repl2 with -max or -min").flag("algorithm", "NAME", ANALYZE_BROKERS),
    key("brokers.radii", "1,2", "How many steps the members of each tier reach, rising").flag("radii", "LIST", ANALYZE_BROKERS),
    key("brokers.budgets", "10", "The most members of each tier but the first").flag("budgets", "LIST", ANALYZE_BROKERS),
    key("brokers.undirected", "false", "Let reach go both ways along an edge, whatever analyses.undirected says"),
    key("brokers.size", "", "Find the team of this size that reaches most").flag("size", "N", ANALYZE_BROKERS),
    key("brokers.coverage", "", "Find the smallest team that reaches this share of the nodes, such as 0.9").flag("coverage", "SHARE", ANALYZE_BROKERS),
    key("brokers.time_limit", "", "In analyze, let search go on for this long on every core; Ctrl-C gives the best so far").flag("time-limit", "LENGTH", ANALYZE_BROKERS),
    key("brokers.effort", "200", "How long search goes on, in steps for each node and arc").flag("effort", "N", ANALYZE_BROKERS),
    key("brokers.trials", "10", "How many forests stdp tries").flag("trials", "N", ANALYZE_BROKERS),
    key("brokers.seed", "1", "The same seed gives the same answer").flag("seed", "N", ANALYZE_BROKERS),
    key("brokers.every", "", "The time between runs, if it differs from analyses.every"),

    key("effectors.algorithm", "timed", "timed, early, search, dp, sort, out-degree or random").flag("algorithm", "NAME", ANALYZE_EFFECTORS),
    key("effectors.k", "10", "The most effectors").flag("k", "N", ANALYZE_EFFECTORS),
    key("effectors.item", "", "An item to explain, which may be repeated; the most adopted if not given").flag("item", "ITEM", ANALYZE_EFFECTORS),
    key("effectors.most_adopted", "5", "How many of the most adopted items").flag("most-adopted", "N", ANALYZE_EFFECTORS),
    key("effectors.active", "", "A file of active nodes, one to a line, in place of items").flag("active", "FILE", ANALYZE_EFFECTORS),
    key("effectors.influence", "", "items, cascade or weight; items where there are some and else cascade if not given").flag("influence", "KIND", ANALYZE_EFFECTORS),
    key("effectors.tree", "steiner", "steiner or arborescence").flag("tree", "KIND", ANALYZE_EFFECTORS),
    key("effectors.show_tree", "false", "Write the tree's arcs too").flag("show-tree", "", ANALYZE_EFFECTORS),
    key("effectors.seed", "1", "The same seed gives the same answer").flag("seed", "N", ANALYZE_EFFECTORS),
    key("effectors.every", "", "The time between runs, if it differs from analyses.every"),

    key("links.algorithm", "greedy", "greedy, exact, top-edges, d-greedy, most-probable, hybrid or random").flag("algorithm", "NAME", ANALYZE_LINKS),
    key("links.k", "5", "The most links for each node").flag("k", "N", ANALYZE_LINKS),
    key("links.node", "", "A node to recommend for, which may be repeated; the most active if not given").flag("node", "ID", ANALYZE_LINKS),
    key("links.all", "false", "Recommend for every node").flag("all", "", ANALYZE_LINKS),
    key("links.most_active", "100", "How many of the most active nodes").flag("most-active", "N", ANALYZE_LINKS),
    key("links.directed", "false", "Let distances and new links follow direction").flag("directed", "", ANALYZE_LINKS),
    key("links.recommender", "adamic-adar", "adamic-adar or rooted-pagerank").flag("recommender", "NAME", ANALYZE_LINKS),
    key("links.shortlist", "20", "How many candidates the recommender gives each node, up to 64").flag("shortlist", "N", ANALYZE_LINKS),
    key("links.candidates", "", "A file with rows of node,candidate,probability, in place of the recommender").flag("candidates", "FILE", ANALYZE_LINKS),
    key("links.probability", "learned", "Where chances come from: learned, or from a score by cubic, linear, log, exponential, or in a stream empirical").flag("probability", "KIND", ANALYZE_LINKS),
    key("links.horizon", "", "The time within which a link is to form, for learned chances; the time between runs, or an eighth of a file's, if not given").flag("horizon", "SPAN", ANALYZE_LINKS),
    key("links.probable", "3", "How many of hybrid's links are the likeliest").flag("probable", "N", ANALYZE_LINKS),
    key("links.seed", "1", "The same seed gives the same answer").flag("seed", "N", ANALYZE_LINKS),
    key("links.every", "", "The time between runs, if it differs from analyses.every"),

    key("output.target", "-", "Where results go: - for standard output, a file, a folder such as out/ for a table of each type, or kafka://host:port/topic").flag("output", "OUT", STREAMS | ANALYZE | GENERATE | EXPORT | REPORT),
    key("output.format", "", "table, jsonl, csv or parquet; a table on a terminal, parquet in a folder and else jsonl if not given").flag("output-format", "FORMAT", STREAMS | ANALYZE | GENERATE | INSPECT),
    key("output.records", "", "The types of record to write, such as tie,window,node, or all; all but node if not given").flag("records", "TYPES", STREAMS | ANALYZE),
    key("output.roll", "1m", "How often a daemon completes the files in a folder of tables, and so commits"),
    key("output.delivery", "", "exactly-once (from Kafka to Kafka only, and there the default) or at-least-once"),
    key("output.current_ties", "", "A compacted topic, kafka://host:port/topic, that always holds a record for each strong tie").flag("current-ties", "TOPIC", RUN),
    key("output.dead_letter", "", "Where skipped input goes, with its position and the reason").flag("dead-letter", "OUT", READERS & !INSPECT),

    key("cluster.addresses", "", "Spread the window over these processes, host:port,host:port,…; run or replay is the first, and a peer each other").flag("cluster", "LIST", RUN | REPLAY | PEER),
    key("cluster.index", "0", "A peer's place in that list, from 1").flag("index", "N", PEER),
    key("cluster.workers", "1", "How many threads in each process hold a part of the window").flag("workers", "N", RUN | REPLAY),
    key("cluster.timeout", "10s", "How long a process may be out of reach before it counts as lost"),
    key("cluster.allow_unauthenticated", "false", "Allow addresses other than loopback, though the connections are neither authenticated nor encrypted"),

    key("state.dir", "", "A folder for checkpoints").flag("state-dir", "FOLDER", RUN | REPLAY | PEER),
    key("state.every", "5m", "The time between checkpoints, by the clock"),
    key("state.allow_gap", "false", "Start even though events that the window needs are gone, or have changed"),
    key("state.allow_repeat", "false", "Start even though the group's offsets are gone, so that old ticks may be written again"),
    key("state.allow_new_reading", "false", "Start even though the flags that say how the input is read, such as --where or --timezone, differ from those that shaped the window"),

    key("daemon.id", "", "Names the Kafka group and its transactions; made from the topics if not given").flag("id", "NAME", RUN | WORKER),
    key("daemon.stop_timeout", "15s", "How long a stop may take before the process gives up and exits with 1"),

    key("http.listen", "", "The address for metrics, health, the API and the dashboard, or off; 127.0.0.1:9464 in a daemon if not given").flag("listen", "ADDRESS", STREAMS | PEER | WORKER | EXPLORE),
    key("http.token", "", "The bearer token that the API needs; best set as TIESTREAM_HTTP__TOKEN"),
    key("http.allow_unauthenticated", "false", "Serve node ids to everyone who can connect, on an address that is not loopback"),

    key("log.level", "info", "error, warn, info, debug or trace").flag("log-level", "LEVEL", ALL),
    key("log.format", "text", "text or json").flag("log-format", "FORMAT", ALL),

    key("limits.edges", "50000000", "Stop when the windows hold more edges"),
    key("limits.events", "500000000", "Stop when the windows hold more events"),
    key("limits.waiting_events", "200000000", "Stop when more events wait for their tick"),
    key("limits.graphs", "100000", "Stop when more graphs hold events"),
    key("limits.wedges", "100000000", "Refuse a graph with more wedges, in the algorithms that visit them all"),
    key("limits.gathered_events", "20000000", "In a cluster, skip the analyses and queries of a graph with more events, since process 0 must hold them"),
    key("limits.sort_memory", "256MiB", "What sorting may hold in memory before it spills to disk"),
    key("limits.expansion", "500", "Refuse compressed input that expands more times than this, past its first 64 MiB"),
];
