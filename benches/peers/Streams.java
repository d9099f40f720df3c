import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.HashSet;
import java.util.Properties;
import java.util.concurrent.atomic.LongAdder;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StoreQueryParameters;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.QueryableStoreTypes;
import org.apache.kafka.streams.state.Stores;

/**
 * Exact sums of bytes by (dst_addr, src_addr) in Kafka Streams.
 *
 * <p>Each task sums its own partition and the stores are added up when asked, which spares the
 * repartition topic that groupBy would need. Arguments: BROKERS TOPIC RECORDS LIGHTEST FOLDER.
 */
public class Streams {
  static final JsonFactory JSON = new JsonFactory();
  static final LongAdder READ = new LongAdder();

  static class Sum implements Processor<byte[], byte[], Void, Void> {
    private KeyValueStore<String, Long> sums;

    @Override
    public void init(ProcessorContext<Void, Void> context) {
      sums = context.getStateStore("sums");
    }

    @Override
    public void process(Record<byte[], byte[]> record) {
      String destination = null;
      String source = null;
      long bytes = 0;
      try (JsonParser parser = JSON.createParser(record.value())) {
        parser.nextToken();
        for (String name; (name = parser.nextFieldName()) != null; ) {
          parser.nextToken();
          switch (name) {
            case "dst_addr" -> destination = parser.getText();
            case "src_addr" -> source = parser.getText();
            case "bytes" -> bytes = parser.getLongValue();
            default -> parser.skipChildren();
          }
        }
      } catch (IOException error) {
        throw new UncheckedIOException(error);
      }
      String pair = destination + " " + source;
      Long before = sums.get(pair);
      sums.put(pair, before == null ? bytes : before + bytes);
      READ.increment();
    }
  }

  public static void main(String[] arguments) throws Exception {
    long records = Long.parseLong(arguments[2]);
    long lightest = Long.parseLong(arguments[3]);
    Properties settings = new Properties();
    settings.put("bootstrap.servers", arguments[0]);
    settings.put("application.id", "bench-streams-" + System.nanoTime());
    settings.put("state.dir", arguments[4]);
    settings.put("processing.guarantee", "exactly_once_v2");
    settings.put("commit.interval.ms", 5000);
    settings.put("num.stream.threads", Runtime.getRuntime().availableProcessors());
    settings.put("consumer.max.poll.records", 5000);
    settings.put("producer.transaction.timeout.ms", 120_000);
    settings.put("producer.batch.size", 256 << 10);
    settings.put("producer.compression.type", "lz4");

    // Most pairs come once, so a record cache in front of the store only slows it down.
    var store = Stores.keyValueStoreBuilder(
        Stores.inMemoryKeyValueStore("sums"), Serdes.String(), Serdes.Long());
    var bytes = Serdes.ByteArray().deserializer();
    Topology topology = new Topology()
        .addSource("flows", bytes, bytes, arguments[1])
        .addProcessor("sum", Sum::new, "flows")
        .addStateStore(store, "sum");
    KafkaStreams streams = new KafkaStreams(topology, settings);
    streams.start();
    for (long read = 0; read < records; ) {
      Thread.sleep(100);
      read = READ.sum();
      System.out.println(read);
    }
    answer(streams, lightest);
    Thread.currentThread().join();
  }

  /** A pair of some weight has at least a sixth of it in one of the six partitions. */
  static void answer(KafkaStreams streams, long lightest) {
    var all = StoreQueryParameters.fromNameAndType(
        "sums", QueryableStoreTypes.<String, Long>keyValueStore());
    var candidates = new HashSet<String>();
    try (var entries = streams.store(all).all()) {
      entries.forEachRemaining(entry -> {
        if (entry.value * 6 >= lightest) {
          candidates.add(entry.key);
        }
      });
    }
    for (String pair : candidates) {
      long sum = 0;
      for (int partition = 0; partition < 6; partition++) {
        Long part = streams.store(all.withPartition(partition)).get(pair);
        sum += part == null ? 0 : part;
      }
      System.out.println("pair " + pair + " " + sum);
    }
    System.out.println("answered");
  }
}
