from .probes import Probes as Probes
