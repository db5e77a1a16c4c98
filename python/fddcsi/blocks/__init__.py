"""GNU Radio blocks: ports, PDUs and queues around the array API."""
