"""The job protocol: the queue, the runner and its solver process, the brokers and the scheduler."""
