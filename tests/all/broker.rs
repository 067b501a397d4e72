//! A real Apache Kafka broker for the tests, and clients for it.

use std::io::Write;
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{LazyLock, Mutex};
use std::time::Duration;

use rdkafka::admin::{AdminClient, AdminOptions, NewPartitions, NewTopic, TopicReplication};
use rdkafka::client::DefaultClientContext;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaError;
use rdkafka::message::OwnedMessage;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rdkafka::{ClientConfig, Message, Offset, TopicPartitionList};
use serde_json::Value;

use crate::oracle::Contact;
use crate::support::{Scratch, wait_until};

pub const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/kafka.sh");
pub const PATIENCE: Duration = Duration::from_secs(60);

pub const AVRO_SCHEMA: &str = r#"{"type": "record", "name": "Contact", "fields": [{"name": "kind", "type": "string"},
    {"name": "src", "type": "string"}, {"name": "dst", "type": "string"},
    {"name": "time", "type": {"type": "long", "logicalType": "timestamp-millis"}}]}"#;

/// A contact in that schema.
pub fn avro(kind: &str, Contact { src, dst, time, .. }: &Contact) -> Vec<u8> {
    let mut bytes = Vec::new();
    for text in [kind, src, dst] {
        protox::prost::encoding::encode_varint(2 * text.len() as u64, &mut bytes);
        bytes.extend(text.as_bytes());
    }
    protox::prost::encoding::encode_varint(2000 * *time as u64, &mut bytes);
    bytes
}

/// For the tests that never stop their broker.
pub static SHARED: LazyLock<Broker> = LazyLock::new(|| Broker::start(&["log.cleaner.backoff.ms=200"]));

pub struct Broker {
    pub port: u16,
    controller_port: u16,
    settings: Vec<String>,
    pub folder: String,
    process: Mutex<Option<Child>>,
    /// Removes the data once the tests' process has gone, which a static's `Drop` cannot.
    _janitor: Child,
}

/// A port below those that the system hands to clients, so that nothing takes it while its broker is down.
pub fn free_port() -> u16 {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    let candidates = std::iter::repeat_with(|| {
        20_000 + (std::process::id() as usize * 40 + NEXT.fetch_add(1, Ordering::Relaxed)) % 12_000
    });
    candidates.map(|port| port as u16).find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok()).unwrap()
}

fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(work)
}

impl Broker {
    pub fn stopped(settings: &[&str]) -> Broker {
        let folder = tempfile::tempdir().unwrap().keep().display().to_string();
        let janitor = Command::new("sh")
            .args(["-c", "read _; sleep 1; rm -rf \"$0\"", &folder])
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let settings =
            ["auto.create.topics.enable=false", "transaction.abort.timed.out.transaction.cleanup.interval.ms=500"]
                .iter()
                .chain(settings);
        let settings = settings.map(|setting| setting.to_string()).collect();
        Broker {
            port: free_port(),
            controller_port: free_port(),
            settings,
            folder,
            process: Mutex::new(None),
            _janitor: janitor,
        }
    }

    pub fn with_listener(mut self, listener: &str, settings: &[&str]) -> Broker {
        let (port, controller) = (self.port, self.controller_port);
        self.settings
            .push(format!("listeners=PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller},{listener}"));
        self.settings
            .push("listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL".into());
        self.settings.extend(settings.iter().map(|setting| setting.to_string()));
        self
    }

    pub fn start(settings: &[&str]) -> Broker {
        let broker = Broker::stopped(settings);
        broker.resume();
        broker
    }

    /// The broker lives for as long as its supervisor's standard input is open.
    pub fn resume(&self) {
        let log = std::fs::File::create(format!("{}/broker.log", self.folder)).unwrap();
        let mut supervisor = Command::new("sh");
        supervisor
            .args(["-c", "\"$0\" start \"$@\" & echo $! >\"$KAFKA_DATA/pid\"; read _; kill -KILL $!; wait", SCRIPT])
            .args(&self.settings);
        supervisor
            .env("KAFKA_PORT", self.port.to_string())
            .env("KAFKA_CONTROLLER_PORT", self.controller_port.to_string());
        supervisor.env("KAFKA_DATA", &self.folder).stdin(Stdio::piped()).stdout(log.try_clone().unwrap()).stderr(log);
        *self.process.lock().unwrap() = Some(supervisor.spawn().unwrap());
        let (client, log) = (self.config().create::<BaseProducer>().unwrap(), || {
            std::fs::read_to_string(format!("{}/broker.log", self.folder)).unwrap()
        });
        let answers = || {
            client
                .client()
                .fetch_metadata(None, Duration::from_millis(500))
                .ok()
                .filter(|metadata| !metadata.brokers().is_empty())
        };
        wait_until(log, || {
            answers().or_else(|| log().contains("Exception in thread \"main\"").then(|| panic!("{}", log())))
        });
    }

    pub fn kill(&self) {
        self.process.lock().unwrap().take().map(|mut supervisor| supervisor.wait());
    }

    pub fn config(&self) -> ClientConfig {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", format!("127.0.0.1:{}", self.port)).set("reconnect.backoff.max.ms", "200");
        config
    }

    pub fn url(&self, topic: &str) -> String {
        format!("kafka://127.0.0.1:{}/{topic}", self.port)
    }

    fn admin(&self) -> AdminClient<DefaultClientContext> {
        self.config().create().unwrap()
    }

    fn partition_count(&self, topic: &str) -> usize {
        let metadata = self.config().create::<BaseConsumer>().unwrap().fetch_metadata(Some(topic), PATIENCE).unwrap();
        metadata.topics()[0].partitions().iter().filter(|partition| partition.leader() >= 0).count()
    }

    fn until_partitions(&self, topic: &str, count: usize) {
        wait_until(
            || format!("{count} partitions of {topic}"),
            || (self.partition_count(topic) == count).then_some(()),
        );
    }

    pub fn create(&self, topic: &str, partitions: usize, settings: &[(&str, &str)]) {
        let mut new = NewTopic::new(topic, partitions as i32, TopicReplication::Fixed(1));
        new.config = settings.to_vec();
        block_on(self.admin().create_topics([&new], &AdminOptions::new())).unwrap().remove(0).unwrap();
        self.until_partitions(topic, partitions);
    }

    pub fn delete(&self, topic: &str) {
        block_on(self.admin().delete_topics(&[topic], &AdminOptions::new())).unwrap().remove(0).unwrap();
        self.until_partitions(topic, 0);
    }

    /// Creates a topic of one partition again, with these contacts. It makes its clients before it calls `first`,
    /// so the rest takes only a moment.
    pub fn recreate(&self, topic: &str, contacts: &[Contact], first: impl FnOnce()) {
        let (admin, options) = (self.admin(), AdminOptions::new());
        let producer: BaseProducer = self.config().set("retry.backoff.ms", "10").create().unwrap();
        first();
        block_on(admin.delete_topics(&[topic], &options)).unwrap().remove(0).unwrap();
        let new = NewTopic::new(topic, 1, TopicReplication::Fixed(1));
        block_on(admin.create_topics([&new], &options)).unwrap().remove(0).unwrap();
        for contact in contacts {
            producer
                .send(BaseRecord::<(), _>::to(topic).payload(&json_of(contact)))
                .map_err(|(error, _)| error)
                .unwrap();
        }
        producer.flush(PATIENCE).unwrap();
    }

    pub fn grow(&self, topic: &str, partitions: usize) {
        block_on(self.admin().create_partitions([&NewPartitions::new(topic, partitions)], &AdminOptions::new()))
            .unwrap()
            .remove(0)
            .unwrap();
        self.until_partitions(topic, partitions);
    }

    pub fn delete_group(&self, group: &str) {
        block_on(self.admin().delete_groups(&[group], &AdminOptions::new())).unwrap().remove(0).unwrap();
    }

    /// As retention would.
    pub fn delete_before(&self, topic: &str, offset: i64) {
        let list = TopicPartitionList::from_iter([(topic.to_owned(), 0, Offset::Offset(offset))]);
        block_on(self.admin().delete_records(&list, &AdminOptions::new())).unwrap();
    }

    pub fn has_open_transaction(&self, topic: &str) -> bool {
        let [stable, last] = ["read_committed", "read_uncommitted"].map(|level| {
            let consumer: BaseConsumer = self.config().set("isolation.level", level).create().unwrap();
            consumer.fetch_watermarks(topic, 0, PATIENCE).unwrap().1
        });
        stable < last
    }

    /// Quickly tells how much has been written to a topic of one partition, committed or not.
    pub fn gauge(&self, topic: &str) -> impl Fn() -> i64 {
        let consumer: BaseConsumer = self.config().set("isolation.level", "read_uncommitted").create().unwrap();
        move || consumer.fetch_watermarks(topic, 0, PATIENCE).map_or(0, |(_, end)| end)
    }

    fn producer_config(&self) -> ClientConfig {
        let mut config = self.config();
        config.set("enable.idempotence", "true").set("compression.type", "zstd").set("message.max.bytes", "20000000");
        config
    }

    pub fn producer(&self) -> BaseProducer {
        self.producer_config().create().unwrap()
    }

    pub fn send<P: AsRef<[u8]>>(&self, topic: &str, messages: impl IntoIterator<Item = (usize, P)>) {
        send_by(&self.producer(), topic, messages);
    }

    /// Deals the contacts out to the partitions in turn. Several partitions get them in one transaction: on a busy
    /// machine one could else fall further behind than `--lateness`, and a running daemon would rightly pass it.
    pub fn send_contacts(&self, topic: &str, partitions: usize, contacts: &[Contact]) {
        let messages = contacts.iter().enumerate().map(|(index, contact)| (index % partitions, json_of(contact)));
        if partitions == 1 {
            return self.send(topic, messages);
        }
        let producer: BaseProducer = self.producer_config().set("transactional.id", topic).create().unwrap();
        producer.init_transactions(PATIENCE).unwrap();
        producer.begin_transaction().unwrap();
        send_by(&producer, topic, messages);
        producer.commit_transaction(PATIENCE).unwrap();
    }

    /// What a `read_committed` consumer sees in a topic of one partition.
    pub fn messages(&self, topic: &str) -> Vec<OwnedMessage> {
        self.messages_in(topic, 0)
    }

    pub fn messages_in(&self, topic: &str, partition: i32) -> Vec<OwnedMessage> {
        let consumer: BaseConsumer = self
            .config()
            .set("group.id", "tests")
            .set("enable.auto.commit", "false")
            .set("enable.partition.eof", "true")
            .set("fetch.wait.max.ms", "5")
            .create()
            .unwrap();
        consumer.assign(&TopicPartitionList::from_iter([(topic.to_owned(), partition, Offset::Beginning)])).unwrap();
        let next = || consumer.poll(PATIENCE).expect("a message or the end");
        let results =
            std::iter::repeat_with(next).take_while(|result| !matches!(result, Err(KafkaError::PartitionEOF(_))));
        results.flatten().map(|message| message.detach()).collect()
    }

    pub fn records(&self, topic: &str) -> Vec<Value> {
        self.messages(topic).iter().map(|message| serde_json::from_slice(message.payload().unwrap()).unwrap()).collect()
    }

    /// The records of a topic, once they include the tick at `second` or a later one.
    #[track_caller]
    pub fn records_through(&self, topic: &str, second: i64) -> Vec<Value> {
        let has_tick =
            |record: &Value| record["type"] == "window" && crate::oracle::seconds(&record["window_end"]) >= second;
        wait_until(
            || format!("tick {second} in {topic}"),
            || Some(self.records(topic)).filter(|records| records.iter().any(has_tick)),
        )
    }

    /// Runs one of Kafka's own console tools.
    pub fn tool(&self, arguments: &str, input: &str) -> String {
        let mut command = Command::new(SCRIPT);
        command.args(arguments.split(' ')).env("KAFKA_PORT", self.port.to_string());
        let mut tool = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        tool.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        let output = tool.wait_with_output().unwrap();
        assert!(output.status.success(), "{arguments}");
        String::from_utf8(output.stdout).unwrap()
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        self.kill();
    }
}

fn send_by<P: AsRef<[u8]>>(producer: &BaseProducer, topic: &str, messages: impl IntoIterator<Item = (usize, P)>) {
    for (partition, payload) in messages {
        while producer
            .send(BaseRecord::<(), [u8]>::to(topic).partition(partition as i32).payload(payload.as_ref()))
            .is_err()
        {
            producer.poll(Duration::from_millis(10));
        }
    }
    producer.flush(PATIENCE).unwrap();
}

fn json_of(Contact { src, dst, time, .. }: &Contact) -> String {
    format!(r#"{{"src":"{src}","dst":"{dst}","time":{time}}}"#)
}

/// An input topic, an output topic and a folder, all named after one test.
pub struct Rig<'a> {
    pub broker: &'a Broker,
    pub input: String,
    pub output: String,
    pub partitions: usize,
    pub scratch: Scratch,
}

impl<'a> Rig<'a> {
    pub fn on(broker: &'a Broker, name: &str, partitions: usize) -> Rig<'a> {
        let rig = Rig {
            broker,
            input: format!("{name}-in"),
            output: format!("{name}-out"),
            partitions,
            scratch: Scratch::new(),
        };
        broker.create(&rig.input, partitions, &[("max.message.bytes", "20000000")]);
        broker.create(&rig.output, 1, &[]);
        rig
    }

    pub fn new(name: &str, partitions: usize) -> Rig<'static> {
        Rig::on(&SHARED, name, partitions)
    }

    /// Starts a daemon with a window of ten minutes that slides by one, unless `flags` has its own.
    pub fn start(&self, flags: &str) -> crate::support::Process {
        let (input, output) = (self.broker.url(&self.input), self.broker.url(&self.output));
        let usual = format!("--set output.target={output} --set window.size=10m --set window.lateness=1s");
        self.scratch.start(&format!("run --input {input} {usual} --listen 127.0.0.1:0 {flags}"))
    }

    pub fn send(&self, contacts: &[Contact]) {
        self.broker.send_contacts(&self.input, self.partitions, contacts);
    }

    /// The output, once it has the last tick that these contacts close.
    #[track_caller]
    pub fn output_for(&self, contacts: &[Contact]) -> Vec<Value> {
        self.broker.records_through(&self.output, contacts.last().unwrap().time / 60 * 60)
    }

    #[track_caller]
    pub fn check(&self, contacts: &[Contact]) -> Vec<Value> {
        let records = self.output_for(contacts);
        crate::oracle::check_records(&records, contacts, 600, 60);
        records
    }
}
