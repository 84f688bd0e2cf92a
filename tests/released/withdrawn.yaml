# Undocumented names that were released and are gone, as `module.name: why`. A documented name never goes.
emulation.drill.metering: "`measure` runs the meter"
emulation.unsteady.is_lossy: "`Measurement.lossy` says so"
emulation.web.cutter.Cut: "`Measurement` holds the figures of every kind of failure"
