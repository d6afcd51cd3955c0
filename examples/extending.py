"""Add a constraint, a cost term and a reaction of your own to the paper's Example 2."""

import casequal


def own_terms(model):
    for size in model.size.values():
        model.subject_to(size <= 45)  # no room for a larger tank

    pumped = sum(flow for (origin, _), flow in model.flow.items() if origin in model.size)
    model.add_cost(0.002 * model.integral(pumped))  # for each m3 lifted from a tank

    cod = model.quality["T1", "COD"]
    model.react("T1", "COD", -15 * cod / (400 + cod))  # T1 is aerated: Monod kinetics


scenario = casequal.load("example2")
result = casequal.solve(scenario, extend=own_terms)
print(result)

# An archive keeps no code, so a later check is given the same function.
print("With the reaction it holds:", casequal.check(scenario, result, extend=own_terms).holds)
print("Without, it holds:", casequal.check(scenario, result).holds)
