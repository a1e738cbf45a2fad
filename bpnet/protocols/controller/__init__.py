"""`controller`: links report to a central node, which searches and sends back what to play."""
