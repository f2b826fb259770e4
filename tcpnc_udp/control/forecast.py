"""How far a rate swings, and what it will do next.

A moving phone's capacity stays high or low for seconds, so the latest measurement is the best guess. Busy Wi-Fi's
is new every moment, so the mean is, and a window that chased each measurement would add both delay and idle time.
The two differ in how much each measurement resembles the one before.
"""

from tcpnc_udp.control import tuning


class Forecast:
    def __init__(self, rate: float) -> None:
        self.swing = 0.0  # the rate's usual distance from its mean, as a share of the larger
        self._mean = rate
        self._lasting = 1.0  # the share of a departure from the mean that is expected to last
        self._departure = self._since = 0.0  # the last that was noted, and the seconds since
        self._covariance = self._variance = 0.0

    def add(self, measured: float, seconds: float, span: float) -> None:
        """Take a rate that was measured over `span`, so many seconds after the last."""
        weight = min(seconds / tuning.UNEVEN_MEMORY, 1)
        self._mean += (measured - self._mean) * weight
        departure = (measured - self._mean) / max(measured, self._mean)
        self.swing += (abs(departure) - self.swing) * weight
        self._since += seconds
        if self._since >= span:  # measurements that overlap are alike on any link
            self._correlate(departure)

    def on_climb(self, measured: float) -> None:
        """The rate is rising because we send more, so how far it is from its mean says nothing of the link."""
        self._mean = measured

    def after(self, measured: float) -> float:
        """The rate to expect once that one has been measured."""
        return self._mean + self._lasting * (measured - self._mean)

    def _correlate(self, departure: float) -> None:
        weight = min(self._since / (2 * tuning.UNEVEN_MEMORY), 1)
        self._covariance += (departure * self._departure - self._covariance) * weight
        self._variance += (departure**2 - self._variance) * weight
        self._departure, self._since = departure, 0.0
        if self._variance:
            self._lasting = min(max(self._covariance / self._variance / tuning.LASTING, 0), 1)
