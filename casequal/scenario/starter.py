"""The commented scenario that `casequal init` writes."""

STARTER = """\
# A casequal scenario. It solves as it stands; put in your own figures.
# Bare numbers are in h, m3, m3/h, mg/L and, for loads, kg/h.
# Other units go in quotes: "12 L/s", "90 min", "1.2 g/L", "50 gpm". So do clock times: "06:30".

cycle = 24  # the schedule repeats after this time

# The sources can come from a spreadsheet instead: name it here and remove the batches below.
# table = "batches.csv"

# A source lists its batches. One that ends before it starts runs on into the next cycle.
[sources.process]
batches = [
    {start = 6, end = 10, flow = 12, quality = {COD = 1800, temperature = 30}},
    {start = "13:30", end = 17.5, flow = "2.5 L/s", quality = {COD = "2.4 g/L", temperature = 30}},
]

[sources.cleaning]
batches = [
    {start = 22, end = 2, flow = 9, quality = {COD = 600, temperature = 55}},
]
# max_outlets = 1  # the most pipes that may leave it

# Candidate tanks. Only those that pay are built, and their sizes are found for you.
[tanks.T1]
# min_volume = 5  # the heel that keeps mixers and pumps submerged
# freeboard = 0.1  # the share of its size that stays empty
# max_size = 200

[tanks.T2]
# size = 40  # a tank that exists already, and costs nothing

# A sink takes all that it is sent, within these limits at every moment.
# Its flow range must hold the mean flow, here 5 m3/h.
[sinks.treatment]
flow = {min = 4, max = 6}
quality.COD = {max = 2000}
quality.temperature = {max = "43 °C"}
shutoff = true  # under a control law, water of the wrong temperature or pH goes back to a tank
# daily.mass.COD = {max = "280 kg"}  # each day's total; daily.quality is each day's mean
# windows = [{start = "22:00", end = "06:00", flow = {max = 5}}]  # hours with their own limits
# quality.pH = {min = 6, max = 9}  # every batch then states its pH, and alkalinity as CaCO3
# neutralization = {price = 35000, acid = 0.2, caustic = 0.45}  # dosing, built if it pays
# charge = {volume = 0.5, mass = {COD = 0.3}}  # for each m3 and each kg

# A new tank costs per_tank + coefficient * size^exponent. These are the paper's, which rank tanks.
[cost]
coefficient = 1
exponent = 0.6
# For money, replace them with your own quotes. As an example, from the correlations collected in
# OpenPyTEA, with BioSTEAM's installation factors, and not brought up to today's prices:
# currency = "USD"
# coefficient = 10600  # Seider's cone-roof tank, 265 * gal^0.513 in 2013, times 2.3
# exponent = 0.513
# per_tank = 0  # what any new tank adds, such as its mixer and level meter
# per_pump = 29000  # for each pipe from a tank: Towler's pump of 4 L/s in 2010, times 3.3
# per_pipe = 2600  # 30 m of 80 mm pipe, installed, by Perry in 1996

[pipes]
# turndown = 0.25  # under a control law, a pump's least flow as a share of its most
# min_volume = 2  # the least that a built pipe carries in a cycle
# max_flow = 30
# forbidden = [["cleaning", "treatment"]]
# prices = [{from = "process", to = "treatment", price = 0}]  # a pipe that exists

# How the plant strays from its schedule, for casequal design, casequal stress and control laws.
[variation]
timing = "15 min"  # each batch on its own
flow = "5%"
strength = "10%"
shared = {flow = "5%", strength = "5%", temperature = 2}  # all the batches of a cycle together
meters = "2%"  # the lasting error of each pump and each level reading
failures_per_year = 1  # cycles in which a control law may break a limit or spill
"""
