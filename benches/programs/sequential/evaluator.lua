-- The twin of evaluator.at.
local DEFAULT_SIZE = 100
local size = tonumber(arg[1]) or DEFAULT_SIZE

local function bind(name, value, outer) return { name = name, value = value, outer = outer } end

local function lookup(scope, wanted)
  if wanted == scope.name then return scope.value end
  return lookup(scope.outer, wanted)
end

local function node(evaluate) return { evaluate = evaluate } end
local function literal(value) return node(function() return value end) end
local function variable(name) return node(function(s) return lookup(s, name) end) end
local function plus(a, b) return node(function(s) return a.evaluate(s) + b.evaluate(s) end) end
local function minus(a, b) return node(function(s) return a.evaluate(s) - b.evaluate(s) end) end
local function modulo(a, b) return node(function(s) return a.evaluate(s) % b.evaluate(s) end) end
local function less(a, b) return node(function(s) return a.evaluate(s) < b.evaluate(s) end) end

local function choice(test, yes, no)
  return node(function(s) return (test.evaluate(s) and yes or no).evaluate(s) end)
end

local function lambda(parameter, body)
  return node(function(s)
    return function(value) return body.evaluate(bind(parameter, value, s)) end
  end)
end

local function call(callee, argument)
  return node(function(s) return callee.evaluate(s)(argument.evaluate(s)) end)
end

local function letrec(name, definition, body)
  return node(function(s)
    local inner = bind(name, nil, s)
    inner.value = definition.evaluate(inner)
    return body.evaluate(inner)
  end)
end

local n, a, b = variable("n"), variable("a"), variable("b")
local function fib(argument) return call(variable("fib"), argument) end
local function gcd(first, second) return call(call(variable("gcd"), first), second) end

local program = letrec("fib",
  lambda("n", choice(less(n, literal(2)), n,
    plus(fib(minus(n, literal(1))), fib(minus(n, literal(2)))))),
  letrec("gcd",
    lambda("a", lambda("b", choice(less(b, literal(1)), a, gcd(b, modulo(a, b))))),
    gcd(fib(literal(24)), fib(variable("input")))))

local total = 0
for round = 1, size do total = total + program.evaluate(bind("input", round % 12 + 1)) end
print(string.format("size %d: %d", size, total))
