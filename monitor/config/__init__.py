"""YAML and the environment to validated settings."""

from monitor.config.channels import FeedConfig, NotifierConfig
from monitor.config.loading import Config, load
from monitor.config.protocol import Protocol
from monitor.config.watches import Watch

__all__ = ["Config", "FeedConfig", "NotifierConfig", "Protocol", "Watch", "load"]
