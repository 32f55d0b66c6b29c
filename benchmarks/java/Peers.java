import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.core.JsonToken;
import com.sun.management.OperatingSystemMXBean;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.lang.management.ManagementFactory;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import java.util.UUID;
import java.util.function.Function;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

/**
 * The consumers in Java: {@code java Peers.java loop|streams BROKER TOPIC RECORDS [FIELD]}.
 *
 * <p>Each counts the records' values exactly, or one field of their JSON. It reads RECORDS three
 * times, so that it is warm, and prints the records per CPU-second of its best round.
 */
public class Peers {
    private static final JsonFactory JSON = new JsonFactory();

    public static void main(String[] args) {
        Properties config = new Properties();
        config.put("bootstrap.servers", args[1]);
        config.put("auto.offset.reset", "earliest");
        config.put("isolation.level", "read_committed");
        // Both are quicker than their defaults.
        config.put("max.poll.records", 10_000);
        config.put("receive.buffer.bytes", -1);
        Meter meter = new Meter(Long.parseLong(args[3]));
        Function<byte[], String> token =
                args.length > 4
                        ? value -> field(value, args[4])
                        : value -> new String(value, StandardCharsets.UTF_8);
        if (args[0].equals("loop")) {
            loop(config, args[2], token, meter);
        } else {
            streams(config, args[2], token, meter);
        }
    }

    /** It reads to the object's end, as a worker must to tell a record that is cut off. */
    static String field(byte[] value, String name) {
        try (JsonParser parser = JSON.createParser(value)) {
            String found = null;
            parser.nextToken();
            while (parser.nextToken() == JsonToken.FIELD_NAME) {
                boolean wanted = name.equals(parser.currentName());
                parser.nextToken();
                if (wanted) {
                    found = parser.getText();
                }
                parser.skipChildren();
            }
            return found;
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    /** Stores nothing. Each round starts at the beginning of the topic. */
    static void loop(Properties config, String topic, Function<byte[], String> token, Meter meter) {
        config.put("group.id", "peer-" + UUID.randomUUID());
        Map<String, long[]> counts = new HashMap<>();
        var bytes = new ByteArrayDeserializer();
        try (var consumer = new KafkaConsumer<>(config, bytes, bytes)) {
            consumer.subscribe(List.of(topic));
            while (true) {
                var records = consumer.poll(Duration.ofSeconds(1));
                for (var record : records) {
                    counts.computeIfAbsent(token.apply(record.value()), key -> new long[1])[0]++;
                }
                if (meter.add(records.count())) {
                    consumer.seekToBeginning(consumer.assignment());
                }
            }
        }
    }

    /** As a worker does, it keeps a store and a changelog for each partition, and shuffles nothing. */
    static void streams(
            Properties config, String topic, Function<byte[], String> token, Meter meter) {
        config.put("application.id", "peer-" + UUID.randomUUID());
        config.put("state.dir", "streams");
        var bytes = new ByteArrayDeserializer();
        var store =
                Stores.keyValueStoreBuilder(
                        Stores.inMemoryKeyValueStore("counts"), Serdes.String(), Serdes.Long());
        config.put("statestore.cache.max.bytes", 256 << 20);
        Topology topology =
                new Topology()
                        .addSource("records", bytes, bytes, topic)
                        .addProcessor("count", () -> new Counter(token, meter), "records")
                        .addStateStore(store.withCachingEnabled(), "count");
        new KafkaStreams(topology, config).start();
    }

    static final class Counter implements Processor<byte[], byte[], Void, Void> {
        private final Function<byte[], String> token;
        private final Meter meter;
        private KeyValueStore<String, Long> counts;

        Counter(Function<byte[], String> token, Meter meter) {
            this.token = token;
            this.meter = meter;
        }

        @Override
        public void init(ProcessorContext<Void, Void> context) {
            counts = context.getStateStore("counts");
        }

        @Override
        public void process(Record<byte[], byte[]> record) {
            String key = token.apply(record.value());
            Long count = counts.get(key);
            counts.put(key, count == null ? 1 : count + 1);
            meter.add(1);
        }
    }

    static final class Meter {
        private final OperatingSystemMXBean system =
                ManagementFactory.getPlatformMXBean(OperatingSystemMXBean.class);
        private final long wanted;
        private long read;
        private long started;
        private int rounds;
        private double best;

        Meter(long wanted) {
            this.wanted = wanted;
        }

        /** True when a round has just ended. */
        boolean add(int records) {
            read += records;
            if (read < wanted) {
                return false;
            }
            long now = system.getProcessCpuTime();
            best = Math.max(best, read * 1e9 / (now - started));
            if (++rounds == 3) {
                System.out.println(best);
                Runtime.getRuntime().halt(0);
            }
            started = now;
            read = 0;
            return true;
        }
    }
}
