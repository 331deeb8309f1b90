-- The twin of exits.at.
local DEFAULT_SIZE = 5000
local size = tonumber(arg[1]) or DEFAULT_SIZE

local function check(actual, expected)
  if actual ~= expected then
    error("expected " .. tostring(expected) .. ", got " .. tostring(actual))
  end
  return actual
end

local Overdrawn = {}

local grid = {}
for row = 1, 10 do
  grid[row] = {}
  for column = 1, 10 do grid[row][column] = (row - 1) * 10 + column end
end

local function first_at_least(limit)
  for _, row in ipairs(grid) do
    for _, cell in ipairs(row) do
      if cell >= limit then return cell end
    end
  end
  return 0
end

local audits = 0

local function withdraw(amount, clerks)
  if clerks > 0 then
    local succeeded, result = pcall(withdraw, amount, clerks - 1)
    audits = audits + 1
    if not succeeded then error(result) end
    return result
  end
  if amount > 90 then error(setmetatable({ message = "not enough money" }, Overdrawn)) end
  return amount
end

local function run()
  local sum = 0
  for amount = 1, 100 do
    local succeeded, result = pcall(withdraw, first_at_least(amount), 3)
    if not succeeded and getmetatable(result) ~= Overdrawn then error(result) end
    sum = sum + (succeeded and result or -1)
  end
  return sum
end

local total = 0
for _ = 1, size do total = total + check(run(), 4085) end
print(string.format("size %d: %d", size, total))
check(audits, size * 300)
