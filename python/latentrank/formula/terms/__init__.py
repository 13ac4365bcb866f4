"""The terms that describe a partly observed variable, such as Interval and Surv, once checked."""
