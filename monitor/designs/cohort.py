"""Patients with a known background risk: binomial under the null."""

from typing import Literal, Self

from pydantic import model_validator

from monitor.designs.patients import PatientDesign
from monitor.errors import SettingError
from monitor.settings import Probability


class Cohort(PatientDesign):
    type: Literal["cohort"] = "cohort"
    risk: Probability
    """A patient's background probability of the event. The relative risk multiplies it."""

    @model_validator(mode="after")
    def _null_is_a_probability(self) -> Self:
        if self.risk * self.null_rr >= 1:
            raise SettingError(
                f"risk {self.risk:g} times null_rr {self.null_rr:g} is not a probability.",
                "Lower one of them.",
                key="null_rr",
            )
        return self

    def expected(self, patients: int) -> float:
        return patients * self.risk
