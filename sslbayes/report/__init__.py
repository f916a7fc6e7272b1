"""The HTML report that `sslbayes run` writes."""
