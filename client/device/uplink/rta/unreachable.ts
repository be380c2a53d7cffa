/** OpenSSL's codes for a certificate that leads to no authority which this machine trusts. */
const UNKNOWN_ISSUER = /SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)|CERT_UNTRUSTED/;
/** Causes are nested a few deep. The bound is for one that leads back to itself. */
const MAX_CAUSES = 8;

/** A request failed on its way through a proxy. */
export class ProxyFailure extends Error {
  constructor({ origin, variable }: { readonly origin: string; readonly variable: string }, cause: unknown) {
    super(`the proxy ${origin} of ${variable}`, { cause });
  }
}

/** Why a connection failed in a few words, and the remedy if the cause has one of its own. */
export function diagnose(error: unknown): { reason: string; remedy: string | undefined } {
  let root = Object(error) as { code?: unknown; message?: unknown; cause?: unknown };
  for (let depth = 0; root.cause && depth < MAX_CAUSES; depth++) root = Object(root.cause) as typeof root;
  // Undici's own codes say less than its words, which have the proxy's status.
  const isTelling = typeof root.code === 'string' && !(error instanceof ProxyFailure && root.code.startsWith('UND_'));
  const cause = String(isTelling ? root.code : root.message);
  const reason = error instanceof ProxyFailure ? `${cause}, through ${error.message}` : cause;
  if (UNKNOWN_ISSUER.test(cause)) {
    const remedy =
      "The certificate is not from a known CA. For a private one, set NODE_EXTRA_CA_CERTS to that CA's PEM file.";
    return { reason, remedy };
  }
  const remedy = "Check the proxy and its credentials, or add the RTA's host to NO_PROXY.";
  return { reason, remedy: error instanceof ProxyFailure ? remedy : undefined };
}
