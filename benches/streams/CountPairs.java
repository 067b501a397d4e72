import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Properties;
import java.util.concurrent.atomic.LongAdder;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Materialized;
import org.apache.kafka.streams.kstream.TimeWindows;
import org.apache.kafka.streams.processor.TimestampExtractor;
import org.apache.kafka.streams.state.Stores;

/** Kafka Streams only counting pairs, exactly once, in windows of seven days a day apart. */
public final class CountPairs {
  private CountPairs() {}

  /**
   * Takes the broker, a topic keyed by pair, its number of events, and the bytes of cache. Prints
   * the events a second once the JVM is warm, and the resident kilobytes.
   */
  public static void main(String[] arguments) throws Exception {
    Properties settings = new Properties();
    settings.put("application.id", "count-pairs-" + System.nanoTime());
    settings.put("bootstrap.servers", arguments[0]);
    settings.put("processing.guarantee", "exactly_once_v2");
    settings.put("num.stream.threads", "2");
    settings.put("commit.interval.ms", "1000");
    settings.put("statestore.cache.max.bytes", arguments[3]);
    settings.put("producer.batch.size", "262144");
    settings.put("producer.compression.type", "lz4");
    settings.put("state.dir", "streams-state");

    LongAdder seen = new LongAdder();
    TimestampExtractor time =
        (record, previous) -> {
          String json = (String) record.value();
          return 1000 * Long.parseLong(json, json.lastIndexOf(':') + 1, json.length() - 1, 10);
        };
    Duration week = Duration.ofDays(7);
    StreamsBuilder builder = new StreamsBuilder();
    Consumed<String, String> text = Consumed.with(Serdes.String(), Serdes.String());
    builder.stream(arguments[1], text.withTimestampExtractor(time))
        .peek((pair, json) -> seen.increment())
        .groupByKey()
        .windowedBy(TimeWindows.ofSizeWithNoGrace(week).advanceBy(Duration.ofDays(1)))
        .count(Materialized.as(Stores.inMemoryWindowStore("pairs", week, week, false)));
    new KafkaStreams(builder.build(), settings).start();

    while (seen.sum() < 300_000) {
      Thread.sleep(50);
    }
    final long first = seen.sum();
    long started = System.nanoTime();
    while (System.nanoTime() - started < 20e9 && seen.sum() < Long.parseLong(arguments[2])) {
      Thread.sleep(50);
    }
    double rate = (seen.sum() - first) * 1e9 / (System.nanoTime() - started);
    String status = Files.readString(Path.of("/proc/self/status"));
    System.out.println(rate + " " + status.split("VmRSS:")[1].trim().split(" ")[0]);
    Runtime.getRuntime().halt(0);
  }
}
