import java.io.ByteArrayInputStream;
import java.security.cert.*;
import java.util.*;

/** Reads a path a line, in base64 with the trusted certificate last, and prints Java's verdict. */
public class PathJudge {
  public static void main(String[] args) throws Exception {
    var factory = CertificateFactory.getInstance("X.509");
    for (var lines = new Scanner(System.in); lines.hasNextLine(); ) {
      var path = new ArrayList<X509Certificate>();
      for (String word : lines.nextLine().split(" ")) {
        var bytes = new ByteArrayInputStream(Base64.getDecoder().decode(word));
        path.add((X509Certificate) factory.generateCertificate(bytes));
      }
      var rules = new PKIXParameters(Set.of(new TrustAnchor(path.remove(path.size() - 1), null)));
      rules.setRevocationEnabled(false);
      try {
        CertPathValidator.getInstance("PKIX").validate(factory.generateCertPath(path), rules);
        System.out.println("valid");
      } catch (CertPathValidatorException | RuntimeException fault) {
        System.out.println(fault.getMessage());
      }
    }
  }
}
