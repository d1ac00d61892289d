"""Jobs from files to files: in memory, or in partitions that can resume and spread over Ray."""
