"""What a swinging rate will do next.

A moving phone's capacity stays high or low for seconds, so the latest measurement is the best guess. Busy Wi-Fi's
is new every moment, so the mean is, and a window that chased each measurement would add both delay and idle time.
The two differ in how much each measurement resembles the one before.
"""

MEAN_MEMORY = 3.0  # seconds
LIKENESS_MEMORY = 8.0
LASTING = 0.7  # the correlation from which a change is taken to last in full


class Forecast:
    def __init__(self) -> None:
        self.mean = 0.0
        self._lasting = 1.0  # the share of a departure from the mean that is expected to last
        self._departure = self._since = 0.0  # the last that was noted, as a share of the mean, and the seconds since
        self._covariance = self._variance = 0.0

    def add(self, measured: float, seconds: float, span: float) -> None:
        """Take a rate that was measured over `span`, so many seconds after the last."""
        self.mean += (measured - self.mean) * min(seconds / MEAN_MEMORY, 1)
        self._since += seconds
        if self._since < span:  # measurements that overlap are alike on any link
            return
        departure, weight = measured / self.mean - 1, min(self._since / LIKENESS_MEMORY, 1)
        self._covariance += (departure * self._departure - self._covariance) * weight
        self._variance += (departure**2 - self._variance) * weight
        self._departure, self._since = departure, 0.0
        self._lasting = min(max(self._covariance / (LASTING * self._variance or 1), 0), 1)

    def after(self, measured: float) -> float:
        """The rate to expect once that one has been measured."""
        return self.mean + self._lasting * (measured - self.mean)
