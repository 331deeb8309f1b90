-- The twin of script.at.
local DEFAULT_SIZE = 5000
local size = tonumber(arg[1]) or DEFAULT_SIZE

local function check(actual, expected)
  if actual ~= expected then
    error("expected " .. tostring(expected) .. ", got " .. tostring(actual))
  end
  return actual
end

local LIMIT = 5000
local composite = {}
local primes, longest, number, steps
local total = 0

for _ = 1, size do
  for i = 1, LIMIT do composite[i] = false end
  primes = 0
  for i = 2, LIMIT do
    if not composite[i] then
      primes = primes + 1
      for multiple = i + i, LIMIT, i do composite[multiple] = true end
    end
  end

  longest = 0
  for start = 1, 300 do
    number, steps = start, 0
    while number > 1 do
      number = number % 2 == 0 and number / 2 or 3 * number + 1
      steps = steps + 1
    end
    if steps > longest then longest = steps end
  end

  total = total + check(primes, 669) + check(longest, 127)
end
print(string.format("size %d: %d", size, total))
