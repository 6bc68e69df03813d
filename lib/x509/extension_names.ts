/** The identifiers of certificate extensions and their values, by Java's names for them. */

export const EXTENSIONS = {
  AuthorityInfoAccess: "1.3.6.1.5.5.7.1.1",
  AuthorityKeyIdentifier: "2.5.29.35",
  BasicConstraints: "2.5.29.19",
  CRLDistributionPoints: "2.5.29.31",
  CertificatePolicies: "2.5.29.32",
  ExtendedKeyUsage: "2.5.29.37",
  IssuerAlternativeName: "2.5.29.18",
  KeyUsage: "2.5.29.15",
  SubjectAlternativeName: "2.5.29.17",
  SubjectInfoAccess: "1.3.6.1.5.5.7.1.11",
  SubjectKeyIdentifier: "2.5.29.14",
} as const;

export type ExtensionName = keyof typeof EXTENSIONS;

/** In the order of their bits: as typed, and as printed. */
export const KEY_USAGES: Readonly<Record<string, string>> = {
  digitalSignature: "DigitalSignature",
  nonRepudiation: "Non_repudiation",
  keyEncipherment: "Key_Encipherment",
  dataEncipherment: "Data_Encipherment",
  keyAgreement: "Key_Agreement",
  keyCertSign: "Key_CertSign",
  cRLSign: "Crl_Sign",
  encipherOnly: "Encipher_Only",
  decipherOnly: "Decipher_Only",
};

export const PURPOSES: Readonly<Record<string, string>> = {
  anyExtendedKeyUsage: "2.5.29.37.0",
  serverAuth: "1.3.6.1.5.5.7.3.1",
  clientAuth: "1.3.6.1.5.5.7.3.2",
  codeSigning: "1.3.6.1.5.5.7.3.3",
  emailProtection: "1.3.6.1.5.5.7.3.4",
  timeStamping: "1.3.6.1.5.5.7.3.8",
  OCSPSigning: "1.3.6.1.5.5.7.3.9",
};

export const ACCESS_METHODS: Readonly<Record<string, string>> = {
  ocsp: "1.3.6.1.5.5.7.48.1",
  caIssuers: "1.3.6.1.5.5.7.48.2",
  timeStamping: "1.3.6.1.5.5.7.48.3",
  caRepository: "1.3.6.1.5.5.7.48.5",
};

/** The identifier itself when the table lacks it. */
export function nameIn(table: Readonly<Record<string, string>>, oid: string): string {
  return Object.keys(table).find((name) => table[name] === oid) ?? oid;
}
