import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.core.JsonToken;
import com.sun.management.OperatingSystemMXBean;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.lang.management.ManagementFactory;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Properties;
import java.util.UUID;
import java.util.function.Function;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.kafka.common.serialization.ByteArraySerializer;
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
 *
 * <p>{@code enrich} takes an output topic in place of FIELD, and writes payments with their counts.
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
        } else if (args[0].equals("enrich")) {
            enrich(config, args[2], args[4], meter);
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

    /** Exactly once, on the default store with its cache, and with the codec that a worker uses. */
    static void enrich(Properties config, String topic, String output, Meter meter) {
        config.put("application.id", "peer-" + UUID.randomUUID());
        config.put("state.dir", "streams");
        config.put("processing.guarantee", "exactly_once_v2");
        config.put("statestore.cache.max.bytes", 256 << 20);
        config.put("producer.compression.type", "lz4");
        config.put("producer.batch.size", 900_000);
        var in = new ByteArrayDeserializer();
        var out = new ByteArraySerializer();
        Topology topology =
                new Topology()
                        .addSource("payments", in, in, topic)
                        .addProcessor("enrich", () -> new Enricher(meter), "payments")
                        .addSink("counted", output, out, out, "enrich");
        for (String name : List.of("cards", "pairs")) {
            var kept = Stores.persistentKeyValueStore(name);
            var store = Stores.keyValueStoreBuilder(kept, Serdes.String(), Serdes.ByteArray());
            topology.addStateStore(store.withCachingEnabled(), "enrich");
        }
        new KafkaStreams(topology, config).start();
    }

    /** A card's one value holds its total and its last hour's minutes, which saves a range scan. */
    static final class Enricher implements Processor<byte[], byte[], byte[], byte[]> {
        private final Meter meter;
        private ProcessorContext<byte[], byte[]> context;
        private KeyValueStore<String, byte[]> cards;
        private KeyValueStore<String, byte[]> pairs;

        Enricher(Meter meter) {
            this.meter = meter;
        }

        @Override
        public void init(ProcessorContext<byte[], byte[]> context) {
            this.context = context;
            cards = context.getStateStore("cards");
            pairs = context.getStateStore("pairs");
        }

        @Override
        public void process(Record<byte[], byte[]> record) {
            String card = new String(record.key(), StandardCharsets.UTF_8);
            String pair = card + " " + field(record.value(), "merchant");
            var old = ByteBuffer.wrap(Objects.requireNonNullElse(cards.get(card), new byte[8]));
            var next = ByteBuffer.allocate(old.capacity() + 8);
            long ever = old.getLong();
            long recent = 0;
            int minute = (int) (record.timestamp() / 60_000);
            int own = 1;
            next.putLong(ever + 1);
            while (old.hasRemaining()) {
                int at = old.getInt();
                int count = old.getInt();
                recent += at >= minute - 60 && at <= minute ? count : 0;
                if (at == minute) {
                    own += count;
                } else if (at >= minute - 60) {
                    next.putInt(at).putInt(count);
                }
            }
            next.putInt(minute).putInt(own);
            cards.put(card, Arrays.copyOf(next.array(), next.position()));
            byte[] seen = pairs.get(pair);
            long together = seen == null ? 0 : ByteBuffer.wrap(seen).getLong();
            pairs.put(pair, ByteBuffer.allocate(8).putLong(together + 1).array());
            String text =
                    new String(record.value(), 0, record.value().length - 1, StandardCharsets.UTF_8)
                            + ",\"counts\":{\"card_1h\":" + recent + ",\"card_ever\":" + ever
                            + ",\"pair_ever\":" + together + "}}";
            context.forward(record.withValue(text.getBytes(StandardCharsets.UTF_8)));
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
