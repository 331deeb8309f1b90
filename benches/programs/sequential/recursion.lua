-- The twin of recursion.at.
local DEFAULT_SIZE = 1000
local size = tonumber(arg[1]) or DEFAULT_SIZE

local function check(actual, expected)
  if actual ~= expected then
    error("expected " .. tostring(expected) .. ", got " .. tostring(actual))
  end
  return actual
end

local function fibonacci(n)
  if n < 2 then return n end
  return fibonacci(n - 1) + fibonacci(n - 2)
end

local function takeuchi(x, y, z)
  if y >= x then return z end
  return takeuchi(takeuchi(x - 1, y, z), takeuchi(y - 1, z, x), takeuchi(z - 1, x, y))
end

local function ackermann(m, n)
  if m == 0 then return n + 1 end
  return ackermann(m - 1, n == 0 and 1 or ackermann(m, n - 1))
end

local function run()
  return check(fibonacci(22), 17711) + check(takeuchi(18, 12, 6), 7) + check(ackermann(3, 4), 125)
end

local total = 0
for _ = 1, size do total = total + run() end
print(string.format("size %d: %d", size, total))
