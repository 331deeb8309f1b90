-- The twin of pipelines.at.
local DEFAULT_SIZE = 5000
local size = tonumber(arg[1]) or DEFAULT_SIZE

local function check(actual, expected)
  if actual ~= expected then
    error("expected " .. tostring(expected) .. ", got " .. tostring(actual))
  end
  return actual
end

local function compose(f, g) return function(x) return g(f(x)) end end
local function times(factor) return function(x) return x * factor end end
local function plus(term) return function(x) return x + term end end

local function map(list, transform)
  local result = {}
  for i = 1, #list do result[i] = transform(list[i]) end
  return result
end

local function filter(list, test)
  local result, count = {}, 0
  for i = 1, #list do
    if test(list[i]) then
      count = count + 1
      result[count] = list[i]
    end
  end
  return result
end

local function reduce(list, result, combine)
  for i = 1, #list do result = combine(result, list[i]) end
  return result
end

local Stream = {}
Stream.__index = Stream

function Stream.new(feed) return setmetatable({ feed = feed }, Stream) end

function Stream:map(transform)
  return Stream.new(function(emit) self.feed(function(x) emit(transform(x)) end) end)
end

function Stream:filter(test)
  return Stream.new(function(emit) self.feed(function(x) if test(x) then emit(x) end end) end)
end

function Stream:reduce(result, combine)
  self.feed(function(x) result = combine(result, x) end)
  return result
end

local function over_tables(numbers)
  local scaled = map(numbers, function(x) return x * 3 + 1 end)
  local even = filter(scaled, function(x) return x % 2 == 0 end)
  return reduce(map(even, function(x) return x % 100 end), 0, function(sum, x) return sum + x end)
end

local function over_stream(numbers)
  return Stream.new(function(emit) for i = 1, #numbers do emit(numbers[i]) end end)
    :map(function(x) return x * 3 + 1 end)
    :filter(function(x) return x % 2 == 0 end)
    :map(function(x) return x % 100 end)
    :reduce(0, function(sum, x) return sum + x end)
end

local function composed(numbers)
  local stages = { times(3), plus(1), function(x) return x % 2 == 0 and x % 100 or 0 end }
  local pipeline = reduce(stages, function(x) return x end, compose)
  return reduce(numbers, 0, function(sum, x) return sum + pipeline(x) end)
end

local numbers = {}
for i = 1, 1000 do numbers[i] = i end

local function run()
  return check(over_tables(numbers) + over_stream(numbers) + composed(numbers), 3 * 24500)
end

local total = 0
for _ = 1, size do total = total + run() end
print(string.format("size %d: %d", size, total))
