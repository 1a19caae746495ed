"""The version of Chainyard that is running."""

from importlib.metadata import version

VERSION = version("chainyard")
