"""Files and frames to a Survey or a Trial; abundance classes; neighbours."""
