import java.util.HashMap;
import java.util.concurrent.Executors;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.LongAdder;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.table.api.EnvironmentSettings;
import org.apache.flink.table.api.TableEnvironment;
import org.apache.flink.table.functions.ScalarFunction;

/**
 * Exact sums of bytes by (dst_addr, src_addr) in Flink SQL, with mini-batches, two-phase
 * aggregation and state on the heap. Arguments: BROKERS TOPIC RECORDS LIGHTEST FOLDER.
 */
public class Flink {
  static final LongAdder READ = new LongAdder();

  /** Passes its argument on, and counts the calls. */
  public static class Tally extends ScalarFunction {
    public Long eval(Long value) {
      READ.increment();
      return value;
    }
  }

  public static void main(String[] arguments) throws Exception {
    Configuration settings = new Configuration();
    settings.setString("parallelism.default", "" + Runtime.getRuntime().availableProcessors());
    settings.setString("rest.bind-address", "127.0.0.1");
    settings.setString("jobmanager.bind-host", "127.0.0.1");
    settings.setString("taskmanager.bind-host", "127.0.0.1");
    settings.setString("taskmanager.host", "127.0.0.1");
    settings.setString("io.tmp.dirs", arguments[4]);
    settings.setString("pipeline.object-reuse", "true");
    settings.setString("state.backend.type", "hashmap");
    // Each checkpoint copies the whole state, so chh's 5 s would be unkind.
    settings.setString("execution.checkpointing.interval", "30s");
    settings.setString("execution.checkpointing.dir", "file://" + arguments[4]);
    settings.setString("table.exec.mini-batch.enabled", "true");
    settings.setString("table.exec.mini-batch.allow-latency", "5s");
    settings.setString("table.exec.mini-batch.size", "50000");
    settings.setString("table.optimizer.agg-phase-strategy", "TWO_PHASE");
    TableEnvironment tables = TableEnvironment.create(
        EnvironmentSettings.newInstance().inStreamingMode().withConfiguration(settings).build());
    tables.createTemporarySystemFunction("tally", Tally.class);
    tables.executeSql("""
        CREATE TABLE flows (dst_addr STRING, src_addr STRING, `bytes` BIGINT) WITH (
          'connector' = 'kafka', 'properties.bootstrap.servers' = '%s', 'topic' = '%s',
          'scan.startup.mode' = 'earliest-offset', 'scan.bounded.mode' = 'latest-offset',
          'properties.max.poll.records' = '5000', 'format' = 'json')
        """.formatted(arguments[0], arguments[1]));

    Executors.newSingleThreadScheduledExecutor()
        .scheduleAtFixedRate(() -> System.out.println(READ.sum()), 0, 100, TimeUnit.MILLISECONDS);
    var sums = new HashMap<String, Long>();
    var changes = tables.executeSql("""
        SELECT * FROM (
          SELECT dst_addr, src_addr, SUM(tally(`bytes`)) AS weight FROM flows
          GROUP BY dst_addr, src_addr
        ) WHERE weight >= %s
        """.formatted(arguments[3])).collect();
    changes.forEachRemaining(row ->
        sums.merge(row.getField(0) + " " + row.getField(1), (Long) row.getField(2), Math::max));
    sums.forEach((pair, sum) -> System.out.println("pair " + pair + " " + sum));
    System.out.println("answered");
  }
}
