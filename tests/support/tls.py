"""A throwaway certificate authority for the loopback servers."""

import trustme


def issue(folder, host="127.0.0.1"):
    """A certificate for `host`, and the path of the PEM file that makes it trusted."""
    authority = trustme.CA()
    ca_file = folder / "ca.pem"
    authority.cert_pem.write_to_path(ca_file)
    return authority.issue_cert(host), ca_file
