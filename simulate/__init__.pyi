from .engine.channels import Channels as Channels
from .engine.channels import Paths as Paths
from .engine.tracer import Tracer as Tracer
from .engine.tracer import trace as trace
