import java.time.Duration;
import java.util.Map;
import java.util.UUID;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringDeserializer;
import org.apache.kafka.common.serialization.StringSerializer;
import org.springframework.kafka.core.DefaultKafkaConsumerFactory;
import org.springframework.kafka.core.DefaultKafkaProducerFactory;
import org.springframework.kafka.listener.ContainerProperties;
import org.springframework.kafka.listener.KafkaMessageListenerContainer;
import org.springframework.kafka.requestreply.ReplyingKafkaTemplate;

/** Asks streamproc how often a token has occurred. Arguments: the broker, the app_id, the token. */
public class Ask {
  public static void main(String[] args) throws Exception {
    String broker = args[0], app = args[1], token = args[2];
    var producers = new DefaultKafkaProducerFactory<>(
        Map.<String, Object>of("bootstrap.servers", broker), new StringSerializer(), new StringSerializer());
    // A group of its own, so that each instance sees every reply and keeps those that it asked for.
    var consumers = new DefaultKafkaConsumerFactory<>(
        Map.<String, Object>of("bootstrap.servers", broker, "group.id", "ask-" + UUID.randomUUID()),
        new StringDeserializer(), new StringDeserializer());
    var replies = new KafkaMessageListenerContainer<>(consumers, new ContainerProperties(app + ".replies"));

    var template = new ReplyingKafkaTemplate<>(producers, replies);
    template.setSharedReplyTopic(true);
    template.setDefaultReplyTimeout(Duration.ofSeconds(30));
    template.start();
    try {
      template.waitForAssignment(Duration.ofSeconds(60));
      // A bare token is a request. So is JSON, such as {"top": 10}.
      var request = new ProducerRecord<String, String>(app + ".queries", token);
      System.out.println(template.sendAndReceive(request).get().value());
    } finally {
      template.stop();
      template.destroy();
      producers.destroy();
    }
  }
}
